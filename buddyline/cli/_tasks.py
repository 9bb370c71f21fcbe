"""What `train` and `evaluate` share: their options, and running a service's task."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from buddyline.errors import BuddylineError

Name = Annotated[str | None, typer.Argument(help="The task. Leave it out to list them.")]
DataSets = Annotated[
    Path | None,
    typer.Option(
        envvar="BUDDYLINE_DATA", metavar="DIR", help="Holds the public data sets, a folder each."
    ),
]
UserData = Annotated[
    Path | None,
    typer.Option(
        "--data",
        exists=True,
        file_okay=False,
        metavar="DIR",
        help="Your own recordings, each as PERSON/NAME beside PERSON/NAME.labels.csv.",
    ),
]
Wearer = Annotated[str | None, typer.Option(metavar="ID", help="One wearer's personal model.")]
Seed = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Fixes splits and first weights.")]


def run_task(
    verb: Literal["train", "evaluate"], name: str | None, models: Path | None, **options: Any
) -> None:
    """List the tasks that have `verb`, or run one and print its tables.

    `models` stands in for the stack's folder of own models. `options` are fields of `Job`.
    """
    from buddyline.evaluation.task import Job, installed_tasks
    from buddyline.progress import showing
    from buddyline.settings import load_settings
    from buddyline.stage.service import shipped_model_folders

    every = installed_tasks()
    tasks = {task.name: task for task in every.values() if getattr(task, verb)}
    if name is None:
        width = max(map(len, tasks), default=0)
        for task in tasks.values():
            accepted = ["--data"] * task.takes_user_data + ["--wearer"] * task.takes_wearer
            hint = f" (takes {' and '.join(accepted)})" if accepted else ""
            typer.echo(f"{task.name:{width}}  {task.summary}{hint}")
        return
    if name not in tasks:
        cause = f"{name} has nothing to {verb}" if name in every else f"No task is called {name!r}"
        raise BuddylineError(f"{cause}. You can {verb}: {', '.join(tasks)}.")

    own = models or load_settings().own_models
    job = Job(out=own, model_folders=(own, *shipped_model_folders()), **options)
    if verb == "train":
        job.require_writable()
    before = job.written()
    with showing(f"{verb} {name}"):
        tables = tasks[name].run(getattr(tasks[name], verb), job)
    for table in tables:
        typer.echo(f"{table.markdown()}\n")
    for version in job.written():
        if version not in before:
            typer.echo(f"Wrote {version.path}", err=True)
