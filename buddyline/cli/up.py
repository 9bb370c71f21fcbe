"""`buddyline up`."""

from typing import Annotated

import typer


def command(
    detach: Annotated[
        bool, typer.Option("--detach", "-d", help="Return when all is ready, and leave it running.")
    ] = False,
) -> None:
    """Run Kafka, Redis, the model server, the gateway and the services on this machine."""
    from buddyline.cli._output import say, stop_on_sigterm
    from buddyline.errors import BuddylineError
    from buddyline.settings import load_settings
    from buddyline.stack.control import start_stack

    stop_on_sigterm()
    supervisor = start_stack(load_settings(), say, detach=detach)
    settings = load_settings()
    print("The stack is ready." if supervisor else "The stack was already running.")
    print(f"  console   {settings.console_url}")
    ports = f"{settings.gateway_http_port} (HTTP) and {settings.gateway_tcp_port} (TCP)"
    print(f"  gateway   {settings.gateway_address} (gRPC), ports {ports}")
    print(f"  Kafka     {settings.kafka}", flush=True)
    if supervisor and not detach:
        say("Press Ctrl-C to stop it.")
        try:
            if supervisor.wait():
                raise BuddylineError(f"The supervisor died. See {settings.home / 'logs'}.")
        except KeyboardInterrupt:
            supervisor.terminate()
            supervisor.wait()
