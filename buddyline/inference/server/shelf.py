"""Keeps the newest good version of every network loaded."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from buddyline.inference.folders import ModelVersion, find_versions, model_names
from buddyline.inference.server.network import Network
from buddyline.logs import log


@dataclass(frozen=True)
class Servable:
    """One name: the version that answers, if any, and why each higher one does not."""

    version: ModelVersion | None = None
    network: Network | None = None
    failures: dict[ModelVersion, str] = field(default_factory=dict)


class ModelShelf:
    """One thread calls `refresh`; any may call `get`, and sees only versions that are warm.

    `load` raises for a version that is not fit to be served.
    """

    def __init__(self, folders: Sequence[Path], load: Callable[[Path], Network | None]) -> None:
        self._load = load
        self._folders = tuple(folders)
        self._servables: dict[str, Servable] = {}

    def get(self, name: str) -> Servable | None:
        """Give what is known under `name`."""
        return self._servables.get(name)

    def refresh(self) -> None:
        """Load new names and versions, and roll back or forget those that were removed."""
        for name in sorted({*model_names(self._folders), *self._servables}):
            networks = [v for v in find_versions(self._folders, name) if v.is_network]
            if networks:
                before = self._servables.get(name, Servable())
                self._servables[name] = self._newest(networks, before)
            else:
                self._servables.pop(name, None)

    def _newest(self, versions: list[ModelVersion], before: Servable) -> Servable:
        failures: dict[ModelVersion, str] = {}
        for version in versions:
            if version == before.version:
                return Servable(version, before.network, failures)
            if version in before.failures:
                failures[version] = before.failures[version]
                continue
            try:
                network = self._load(version.path)
            except Exception as error:  # noqa: BLE001 - a damaged model can raise anything
                log.error(f"Skipping {version.path}, which does not load", cause=str(error))
                failures[version] = str(error)
            else:
                log.info(f"Serving {version.name} version {version.number} from {version.path}")
                return Servable(version, network, failures)
        return Servable(failures=failures)
