"""What a service plugs into `buddyline train` and `buddyline evaluate`."""

import pkgutil
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from buddyline.errors import BuddylineError
from buddyline.evaluation.table import Table
from buddyline.inference.folders import ModelVersion, find_versions, model_names
from buddyline.logs import log
from buddyline.stage.service import installed_services

_EXTRA_OF_PEER = dict.fromkeys(("neurokit2", "sleepecg", "stumpy"), "dev")


@dataclass(frozen=True)
class Job:
    """The options of one run.

    `data_sets` holds the public data sets, a folder each. `user_data` and `wearer` are set only
    for tasks that accept them. `model_folders` are those that the product reads models from.
    """

    out: Path
    data_sets: Path | None = None
    seed: int = 0
    user_data: Path | None = None
    wearer: str | None = None
    model_version: int | None = None
    model_folders: Sequence[Path] = ()
    force: bool = False
    """Write a model even if the one in use scores as well."""

    def data(self, name: str) -> Path:
        """Give the folder of a public data set, or say how to provide it."""
        if self.data_sets is None or not (self.data_sets / name).is_dir():
            where = f"is not in {self.data_sets}" if self.data_sets else "is needed"
            raise BuddylineError(
                f"The data set {name!r} {where}. Set BUDDYLINE_DATA or --data-sets to a folder "
                f"that holds it as {name}/."
            )
        return self.data_sets / name

    def version_folder(self, model: str) -> Path:
        """Give where to export `model`: by default as a version above all that exist."""
        if model in ("", "..") or Path(model).name != model:
            raise BuddylineError(f"{model!r} cannot name a model. Use a name without slashes.")
        number = self.model_version
        if number is None:
            existing = find_versions([*self.model_folders, self.out], model)
            number = existing[0].number + 1 if existing else 1
        return self.out / model / str(number)

    def require_writable(self) -> None:
        """Fail now, and not after an hour of training, if no model can be written."""
        try:
            self.out.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.out).close()
        except OSError as error:
            raise BuddylineError(
                f"Models cannot be written to {self.out} ({error.strerror}). Give another --out."
            ) from error

    def written(self) -> list[ModelVersion]:
        """List the model versions in `out`."""
        return [v for name in model_names([self.out]) for v in find_versions([self.out], name)]


Action = Callable[[Job], Table | Sequence[Table] | None]


@dataclass(frozen=True)
class Task:
    """Something to train, to evaluate, or both.

    An action is a function, or a "module:function" reference to one, so that listing the tasks
    imports no framework. The tables that it returns are printed.
    """

    name: str
    summary: str
    train: Action | str | None = None
    evaluate: Action | str | None = None
    takes_user_data: bool = False
    takes_wearer: bool = False
    takes_force: bool = False

    def run(self, action: Action | str, job: Job) -> list[Table]:
        """Run one of this task's actions, refusing options that it would ignore."""
        if job.user_data is not None and not self.takes_user_data:
            raise BuddylineError(f"{self.name} uses only public data sets. Leave out --data.")
        if job.wearer is not None and not self.takes_wearer:
            raise BuddylineError(f"{self.name} has no personal model. Leave out --wearer.")
        if job.force and not (self.takes_force and job.user_data):
            raise BuddylineError(f"This {self.name} model is written anyway. Leave out --force.")
        try:
            function: Action = pkgutil.resolve_name(action) if isinstance(action, str) else action
            result = function(job)
        except ModuleNotFoundError as error:
            package = (error.name or "buddyline").partition(".")[0]
            if package == "buddyline":
                raise
            raise BuddylineError(
                f"{self.name} needs the package {package}. Install it with "
                f"`pip install '.[{_EXTRA_OF_PEER.get(package, 'train')}]'` in Buddyline's source."
            ) from error
        return [result] if isinstance(result, Table) else list(result or ())


def installed_tasks() -> dict[str, Task]:
    """Give the tasks of every installed service, by name. A broken one spares the others."""
    tasks: dict[str, Task] = {}
    for service in installed_services().values():
        try:
            offered = pkgutil.resolve_name(service.tasks) if service.tasks else ()
        except (ImportError, AttributeError) as error:
            log.warning(f"The tasks of the {service.name} service do not load", cause=str(error))
            continue
        for task in offered:
            if tasks.setdefault(task.name, task) is not task:
                raise BuddylineError(
                    f"Two tasks are called {task.name!r}. Rename the one in {service.name}."
                )
    return dict(sorted(tasks.items()))
