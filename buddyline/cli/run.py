"""`buddyline run`."""

from typing import Annotated

import typer


def command(name: Annotated[str, typer.Argument(help="A service, or gateway.")]) -> None:
    """Run one service or the gateway, as a container does."""
    from pkgutil import resolve_name

    from buddyline.health import start_process
    from buddyline.settings import load_settings
    from buddyline.stage.service import find_service

    service = find_service(name)
    settings = load_settings()
    start_process(name, settings.listen_host, settings.health_port, settings.log_level)
    if service.main:
        resolve_name(service.main)(settings)
    else:
        from buddyline.fleet.worker import run_stage

        run_stage(service, settings)
