"""Starts one stage as a Faust application."""

import gc
import os
from collections import Counter
from collections.abc import Sequence

import uvloop

from buddyline.dsp.jit import compile_imported
from buddyline.fleet import metrics
from buddyline.fleet.runner import SLOW_STEP_S, Runner
from buddyline.health import HEALTH
from buddyline.inference import LocalModels, ServedModels
from buddyline.kafka.internals.faust_group import bare_app
from buddyline.kafka.topics import wait_for_topics
from buddyline.settings import Settings
from buddyline.stage.requests import Answer, Answerer, Request
from buddyline.stage.service import Service, chosen_services, shipped_model_folders


def run_stage(service: Service, settings: Settings) -> None:
    """Run a service's stage for its share of the fleet, until SIGTERM."""
    stage = service.load_stage()
    compile_imported()
    running = {"frames", *(s.stream or s.name for s in chosen_services(settings.services))}
    inputs = [stream for stream in stage.inputs if stream in running]
    partition_count = wait_for_topics(settings).partitions
    answer = _answerer(settings)
    HEALTH.beat()  # From here on the watchdog expects progress.
    gc.freeze()
    if stage.step_s >= SLOW_STEP_S:
        os.nice(10)  # When cores are short, the way to an alert comes first.

    async def work() -> None:
        app = bare_app(f"buddyline.{service.name}", settings, lambda: runner.group)
        runner: Runner = Runner(app, settings, partition_count, service.name, stage, inputs, answer)
        await app.start()
        await runner.run()
        await app.stop()

    uvloop.run(work())


def _answerer(settings: Settings) -> Answerer:
    folders = [settings.own_models, *shipped_model_folders()]
    models = ServedModels(settings.models, folders) if settings.models else LocalModels(folders)

    def answer(requests: Sequence[Request]) -> Sequence[Answer | None]:
        answers = models.answer(requests)
        calls = Counter((r.model, a is not None) for r, a in zip(requests, answers, strict=True))
        for (model, answered), count in calls.items():
            kind = ".".join(model.split(".")[:2])  # A personal model's name ends in a wearer's id.
            metrics.MODEL_CALLS.labels(kind, "answered" if answered else "failed").inc(count)
        return answers

    return answer
