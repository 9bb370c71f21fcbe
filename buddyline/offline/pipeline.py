"""Connects stages in one process, as topics connect them in the fleet."""

from collections.abc import Iterable, Mapping, Sequence
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

from buddyline.errors import BuddylineError
from buddyline.stage.interface import Stage
from buddyline.stage.requests import Answerer, run_together
from buddyline.stage.routing import Drivers
from buddyline.stage.service import find_service, installed_services, shipped_model_folders
from buddyline.stage.streams import StreamMessage, stream_of
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.frames_pb2 import StampedFrame


class Pipeline:
    """Runs stages for any number of wearers. An error in a stage is raised, not contained.

    `services` names the stages to run; those that they read from are added, unless they are listed
    in `without`. Models come from `answer`, or else from `model_folders` and the shipped ones.
    """

    def __init__(
        self,
        services: Iterable[str] | None = None,
        *,
        without: Iterable[str] = (),
        methods: Mapping[str, str] | None = None,
        model_folders: Sequence[Path] = (),
        answer: Answerer | None = None,
    ) -> None:
        _check_methods(methods or {})
        stages = _load_stages(services, set(without), methods)
        produced = {"frames", *(stage.output for stage in stages.values())}
        self._drivers = {
            name: Drivers(stage, [stream for stream in stage.inputs if stream in produced])
            for name, stage in stages.items()
        }
        if answer is None:
            from buddyline.inference import LocalModels

            answer = LocalModels([*model_folders, *shipped_model_folders()]).answer
        self._answer = answer

    def push(self, *events: StampedFrame | Command) -> list[StreamMessage]:
        """Process frames and commands, and return every message that they lead to."""
        return self._run(list(events))

    def tick(self, now_us: int, elapsed_s: float = 1.0) -> list[StreamMessage]:
        """Let the wall clock pass, as the fleet's runner does each second."""
        commands: list[StreamMessage] = []
        for drivers in self._drivers.values():
            commands += drivers.stage.survey(drivers.live_states(), now_us)
            drivers.tick(now_us, elapsed_s)
        return commands + self._run(commands)

    def restart(self) -> None:
        """Pass every wearer through a snapshot, as a restart of the fleet does."""
        for drivers in self._drivers.values():
            for key, driver in drivers.items():
                drivers.restore(key, driver.snapshot())

    def state(self, service: str, wearer_id: str, *, backfill: bool = False) -> Any:
        """One wearer's current state in one stage."""
        return self._drivers[service][wearer_id, backfill].state

    def _run(self, events: list[StreamMessage]) -> list[StreamMessage]:
        """Run the stages in order. Frames and commands that they make go round again."""
        messages = list(events)
        made: list[StreamMessage] = []
        again: list[StreamMessage] = []
        for drivers in self._drivers.values():
            for message in messages:
                drivers.route(stream_of(message), message)
            run_together([driver.advance() for driver in drivers.values()], self._answer)
            for driver in drivers.values():
                for message in driver.take_outputs():
                    made.append(message)
                    goes_back = isinstance(message, StampedFrame | Command)
                    (again if goes_back else messages).append(message)
        return made + self._run(again) if again else made


def _check_methods(methods: Mapping[str, str]) -> None:
    known = {t: n for service in installed_services().values() for t, n in service.methods.items()}
    for task, name in methods.items():
        if task not in known:
            raise BuddylineError(f"No task is called {task!r}. There are: {', '.join(known)}.")
        if name not in known[task]:
            raise BuddylineError(
                f"The task {task} has no method {name!r}. It has: {', '.join(known[task])}."
            )


def _load_stages(
    wanted: Iterable[str] | None, without: set[str], methods: Mapping[str, str] | None
) -> dict[str, Stage[Any]]:
    """The wanted stages and all that they read from, each after its inputs."""
    available = {n: s for n, s in installed_services().items() if s.stage and n not in without}
    producers = {service.stream or name: name for name, service in available.items()}
    queue = list(available if wanted is None else wanted)
    stages: dict[str, Stage[Any]] = {}
    sources: dict[str, list[str]] = {}
    while queue:
        name = queue.pop()
        if name not in stages:
            stages[name] = find_service(name).load_stage(methods)
            sources[name] = [producers[s] for s in stages[name].inputs if s in producers]
            queue += sources[name]
    return {name: stages[name] for name in TopologicalSorter(sources).static_order()}
