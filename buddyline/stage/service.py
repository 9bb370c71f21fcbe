"""Finds the installed services through the entry point group `buddyline.services`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from buddyline.errors import BuddylineError

if TYPE_CHECKING:
    from buddyline.stage.interface import Stage


@dataclass(frozen=True)
class Service:
    """What a service offers. References are `module:attribute` strings, imported when used."""

    name: str
    stage: str | None = None
    """A `Stage` subclass."""
    main: str | None = None
    """For a service without a stage: a function of the settings that runs until it is stopped."""
    tasks: str | None = None
    """Its training and evaluation tasks."""
    models: Path | None = None
    """The folder of its shipped models, each in `NAME/VERSION/`."""
    methods: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For each task, the names that `analyze --method TASK=NAME` accepts."""
    stream: str | None = None
    """The stream that its stage sends, if that does not have the service's name."""
    limits: str | None = None
    """A function of the rules' folder and a header, which gives the limits in force for it."""
    check_rules: str | None = None
    """A function of the rules' folder, which raises its faults or returns lines to show."""

    def load_stage(self, methods: Mapping[str, str] | None = None) -> Stage[Any]:
        """Import and build the stage, with those of `methods` that are its own."""
        if self.stage is None:
            raise BuddylineError(f"The {self.name} service has no stage.")
        own = {task: name for task, name in (methods or {}).items() if task in self.methods}
        stage: Stage[Any] = resolve_name(self.stage)(own)
        return stage


@cache
def installed_services() -> Mapping[str, Service]:
    """Every installed service, by name."""
    return {point.name: point.load() for point in entry_points(group="buddyline.services")}


def find_service(name: str) -> Service:
    """The service called `name`."""
    services = installed_services()
    if name not in services:
        raise BuddylineError(f"No service is called {name!r}. There are: {', '.join(services)}.")
    return services[name]


def shipped_model_folders() -> list[Path]:
    """The model folder of each service that has one."""
    return [service.models for service in installed_services().values() if service.models]


def chosen_services(names: str) -> list[Service]:
    """The services in a list such as `BUDDYLINE_SERVICES`. An empty list means all."""
    wanted = [name.strip() for name in names.split(",") if name.strip()] or installed_services()
    return [find_service(name) for name in dict.fromkeys(wanted)]
