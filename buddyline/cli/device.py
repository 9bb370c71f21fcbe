"""`buddyline device`."""

from typing import Annotated

import typer

from buddyline.cli.wearer import open_registry

app = typer.Typer(help="Enrol devices, and hand them to wearers.", no_args_is_help=True)

Device = Annotated[str, typer.Argument(metavar="DEVICE")]
Since = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="When it happened, as 2030-01-31T08:00Z. Default: now."),
]


@app.command()
def add(
    device: Device,
    wearer: Annotated[str | None, typer.Option(metavar="ID", help="Hand it to them now.")] = None,
    team: Annotated[
        str | None, typer.Option(help="It is a sensor of this team's site, such as a WBGT meter.")
    ] = None,
) -> None:
    """Enrol a device and print its token, which cannot be shown again."""
    print(open_registry().add_device(device, wearer_id=wearer or None, team=team))


@app.command()
def phone(wearer: Annotated[str, typer.Argument(metavar="WEARER")]) -> None:
    """Show a QR code that makes the phone which scans it a wearer's device."""
    import segno

    from buddyline.cli._output import say
    from buddyline.settings import load_settings
    from buddyline.store.audit import local_user
    from buddyline.store.phone_codes import GOOD_FOR_S, PhoneCodes

    codes = PhoneCodes(load_settings(), open_registry())
    link = codes.make(wearer, local_user())
    segno.make_qr(link).terminal(compact=True)
    print(link)
    say(codes.obstacle or f"It is good once, for {GOOD_FOR_S // 60} minutes.")


@app.command("list")
def list_() -> None:
    """Show every device, and who has it."""
    from buddyline.cli._output import print_table

    devices = [device for device in open_registry().devices() if not device.removed]
    rows = []
    for own in devices:
        owner = own.wearer_id if own.team is None else f"(site of {own.team or 'no team'})"
        rows.append((own.id, owner, "valid" if own.token_sha256 else "revoked"))
    print_table(("id", "wearer", "token"), rows)


@app.command()
def assign(
    device: Device, wearer: Annotated[str, typer.Argument(metavar="WEARER")], since: Since = None
) -> None:
    """Hand a device to a wearer. Earlier samples stay whose they were."""
    from buddyline.cli._output import say

    registry = open_registry()
    before = registry.find_device(device)
    registry.assign(device, wearer, _time_us(since))
    if before and before.wearer_id not in (None, wearer):
        say(f"{before.wearer_id} had it until now. End their watch if they are done.")
    print(f"{wearer} has {device}.")


@app.command("return")
def return_(device: Device, since: Since = None) -> None:
    """Take a device back. What it sends from then on is refused."""
    open_registry().assign(device, None, _time_us(since))
    print(f"Nobody has {device}.")


@app.command()
def token(device: Device) -> None:
    """Print a new token for a device. The old one stops working."""
    print(open_registry().new_token(device))


@app.command()
def revoke(device: Device) -> None:
    """Take a device's token away."""
    open_registry().revoke(device)
    print(f"The token of {device} is revoked.")


@app.command()
def remove(device: Device) -> None:
    """Revoke a device, take it back, and take it off the lists. What it has sent stays."""
    open_registry().remove_device(device)
    print(f"{device} is removed.")


@app.command()
def check(
    device: Device,
    seconds: Annotated[int, typer.Option(min=1, max=3600, help="How far to look back.")] = 60,
) -> None:
    """Show what a device has just sent: rates, units, clock offset and refusals.

    It exits with 1 if anything needs mending.
    """
    from buddyline.cli._output import print_table, printable
    from buddyline.client.device_check import COLUMNS, check_device

    report = check_device(device, seconds)
    for fact in report.facts:
        print(fact)
    if report.channels:
        print()
        print_table(COLUMNS, report.channels)
    print()
    for fault in report.faults:
        print(printable(fault))
    if report.faults:
        from buddyline.errors import BuddylineError

        raise BuddylineError(f"{device} needs mending: see above.")
    print("Nothing to mend.")


def _time_us(text: str | None) -> int | None:
    from datetime import datetime

    from buddyline.errors import BuddylineError

    try:
        return None if text is None else round(datetime.fromisoformat(text).timestamp() * 1e6)
    except (ValueError, OverflowError):
        raise BuddylineError(
            f"--since takes a time such as 2030-01-31T08:00Z, not {text!r}."
        ) from None
