"""`buddyline up`."""

from typing import Annotated

import typer


def command(
    detach: Annotated[
        bool, typer.Option("--detach", "-d", help="Return when all is ready, and leave it running.")
    ] = False,
    https: Annotated[
        bool | None,
        typer.Option(
            "--https/--no-https",
            help="Open it to the network with a certificate, as phones need. It stays so.",
        ),
    ] = None,
    host: Annotated[
        str, typer.Option(metavar="NAME", help="With --https: how phones reach this machine.")
    ] = "",
) -> None:
    """Run Kafka, Redis, the model server, the gateway and the services on this machine."""
    from buddyline.cli._output import say, stop_on_sigterm
    from buddyline.errors import BuddylineError
    from buddyline.settings import load_settings
    from buddyline.stack.control import restart_stack, start_stack
    from buddyline.stack.status import probe_stack, unapplied_settings

    stop_on_sigterm()
    if (https is not None or host) and _choose_https(https, host):
        home = load_settings().home
        for process in probe_stack(home) or ():
            if process.name in ("gateway", "console", "notifier"):
                restart_stack(home, process.name, say)
    supervisor = start_stack(load_settings(), say, detach=detach)
    settings = load_settings()
    print("The stack is ready." if supervisor else "The stack was already running.")
    print(f"  console   {settings.console_url}")
    ports = f"{settings.gateway_http_port} (HTTP) and {settings.gateway_tcp_port} (TCP)"
    print(f"  gateway   {settings.gateway_address} (gRPC), ports {ports}")
    if settings.own_authority:
        print(f"  phones    {settings.phone_page_url}, and the console at {settings.link_url}")
        print(f"  to trust  {settings.phone_page_url}buddyline.crt")
    print(f"  Kafka     {settings.kafka}", flush=True)
    if warning := unapplied_settings(settings.home):
        say(warning)
    if supervisor and not detach:
        say("Press Ctrl-C to stop it.")
        try:
            if supervisor.wait():
                raise BuddylineError(f"The supervisor died. See {settings.home / 'logs'}.")
        except KeyboardInterrupt:
            supervisor.terminate()
            supervisor.wait()


def _choose_https(https: bool | None, host: str) -> bool:
    """True if what listens must start again."""
    from buddyline.errors import BuddylineError
    from buddyline.settings import default_home
    from buddyline.stack.https import close_to_network, open_to_network

    if https:
        return open_to_network(default_home(), host)
    if host:
        raise BuddylineError("--host goes with --https.")
    return close_to_network(default_home())
