"""`buddyline bridge`."""

from typing import Annotated, Any

import typer

from buddyline.errors import BuddylineError

app = typer.Typer(help="Relay a wristband or a strap to the gateway.", no_args_is_help=True)

Wearer = Annotated[
    str | None,
    typer.Option(metavar="ID", help="Who wears it. Enrols them and the bridge, if they are new."),
]
Token = Annotated[
    str | None,
    typer.Option(
        envvar="BUDDYLINE_TOKEN", help="An enrolled device's token, in place of --wearer."
    ),
]
EndWatch = Annotated[
    bool,
    typer.Option("--end-watch", help="End the watch on Ctrl-C. Otherwise silence raises an alert."),
]


@app.command()
def e4(
    wearer: Wearer = None,
    token: Token = None,
    host: Annotated[str, typer.Option(help="Where the streaming server runs.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535)] = 28000,
    device: Annotated[
        str | None, typer.Option(metavar="ID", help="The wristband, if the server has several.")
    ] = None,
    end_watch: EndWatch = False,
) -> None:
    """Relay an Empatica E4 from its streaming server. Untried on hardware."""
    frames = _bridge("e4").Wristband(host, port, device).frames()
    _relay(frames, "e4", "wrist", wearer, token, end_watch)


@app.command()
def ble(
    address: Annotated[
        str | None, typer.Argument(help="The strap's address. Without it, list those in range.")
    ] = None,
    wearer: Wearer = None,
    token: Token = None,
    end_watch: EndWatch = False,
) -> None:
    """Relay a standard Bluetooth heart-rate strap. Untried on hardware."""
    if address:
        _relay(_bridge("ble").Strap(address).frames(), "ble", "chest", wearer, token, end_watch)
        return
    straps = _bridge("ble").scan()
    for found, name in straps.items():
        typer.echo(f"{found}  {name!r}")
    if not straps:
        raise BuddylineError("No strap is in range. Put it on, and close other apps that use it.")
    if wearer:  # The only strap in range may still be on somebody else.
        raise BuddylineError("Give the address of the wearer's strap, from this list.")


def _bridge(name: str) -> Any:
    """The bridges belong to the gateway, which is reached through its entry point."""
    from importlib import import_module
    from importlib.metadata import entry_points

    gateway = entry_points(group="buddyline.services")["gateway"]
    return import_module(f"{gateway.module}.bridges.{name}")


def _relay(
    frames: object, kind: str, placement: str, wearer: str | None, token: str | None, end: bool
) -> None:
    from buddyline.logs import log_as_text
    from buddyline.settings import load_settings

    settings = load_settings()
    if wearer:
        from buddyline.client.replay import enrol_with_device
        from buddyline.store.registry import Registry

        registry = Registry(settings)
        details = None if registry.find_wearer(wearer) else {"placement": placement}
        token = enrol_with_device(registry, wearer, f"{kind}-{wearer}", details)
    if not token:
        raise BuddylineError("Give --wearer ID, or a device's token with --token.")
    log_as_text()
    stored = _bridge("relay").run(frames, token, settings, end_watch=end)
    typer.echo(f"Stopped. The gateway stored {stored:,} frames.")
