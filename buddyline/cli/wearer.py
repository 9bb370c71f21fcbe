"""`buddyline wearer`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from buddyline.cli._options import Acclimatised, Clothing
from buddyline.errors import BuddylineError

if TYPE_CHECKING:
    from buddyline.store.records import WearerRecord
    from buddyline.store.registry import Registry

app = typer.Typer(help="Enrol people, and set their details and limits.", no_args_is_help=True)

Id = Annotated[str, typer.Argument(metavar="ID", help="Letters, digits, dots and dashes.")]
Text = Annotated[str | None, typer.Option()]
Profile = Annotated[
    str | None, typer.Option(help="worker, seafarer, diver, swimmer, patient or sleeper.")
]
Placement = Annotated[str | None, typer.Option(help="chest, waist, wrist or body.")]
Age = Annotated[float | None, typer.Option(help="In years.")]
Limits = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="A limit of their own; NAME= removes it. Repeatable."),
]


def open_registry() -> "Registry":
    """The registry of the stack that the settings name."""
    from buddyline.settings import load_settings
    from buddyline.store.registry import Registry

    return Registry(load_settings())


@app.command()
def add(
    wearer_id: Id,
    name: Text = None,
    team: Text = None,
    profile: Profile = None,
    placement: Placement = None,
    age: Age = None,
    limit: Limits = None,
    clothing: Clothing = None,
    acclimatised: Acclimatised = None,
) -> None:
    """Enrol a wearer: by default a worker of 40, with sensors on the chest."""
    from buddyline.store.records import WearerRecord

    wearer = WearerRecord(wearer_id)
    _change(
        wearer, limit, name=name, team=team, profile=profile, placement=placement, age_years=age
    )
    _change(wearer, None, clothing=clothing, acclimatised=acclimatised)
    _warn(open_registry().add_wearer(wearer))
    print(f"{wearer_id} is enrolled.")


@app.command("set")
def set_(
    wearer_id: Id,
    name: Text = None,
    team: Text = None,
    profile: Profile = None,
    placement: Placement = None,
    age: Age = None,
    limit: Limits = None,
    clothing: Clothing = None,
    acclimatised: Acclimatised = None,
) -> None:
    """Change a wearer's details. They apply from the next frame."""
    details = dict(name=name, team=team, profile=profile, placement=placement, age_years=age)  # noqa: C408
    details |= {"clothing": clothing, "acclimatised": acclimatised}
    _warn(open_registry().update_wearer(wearer_id, lambda own: _change(own, limit, **details)))
    print(f"{wearer_id} is changed.")


@app.command()
def limits(wearer_id: Id) -> None:
    """Show a wearer's own limits beside the defaults for their profile and age."""
    from buddyline.cli._output import print_table
    from buddyline.risk_limits import LIMITS
    from buddyline.settings import load_settings
    from buddyline.store.wearer_limits import default_limits

    wearer = open_registry().wearer(wearer_id)
    defaults = default_limits(load_settings(), wearer)
    rows = [(n, wearer.limits.get(n), defaults.get(n), own.meaning) for n, own in LIMITS.items()]
    print_table(("limit", "own", "default", "meaning"), rows)
    _warn(wearer)


@app.command("lone-worker")
def lone_worker(
    wearer_id: Id,
    off: Annotated[bool, typer.Option("--off", help="They need a heart sensor again.")] = False,
) -> None:
    """Declare that a wearer works without a heart sensor, so that its lack raises no alert."""
    open_registry().update_wearer(wearer_id, lambda wearer: wearer.declare_lone(not off))
    print(f"{wearer_id} {'needs a heart sensor' if off else 'is a lone worker'}.")


@app.command()
def retire(wearer_id: Id) -> None:
    """Take a wearer out of the crew, and their devices back. Their history stays."""
    open_registry().update_wearer(wearer_id, lambda wearer: setattr(wearer, "retired", True))
    print(f"{wearer_id} is retired.")


@app.command()
def reinstate(wearer_id: Id) -> None:
    """Bring a retired wearer back into the crew."""
    open_registry().update_wearer(wearer_id, lambda wearer: setattr(wearer, "retired", False))
    print(f"{wearer_id} is in the crew.")


@app.command("list")
def list_(
    retired: Annotated[bool, typer.Option("--retired", help="Show the retired instead.")] = False,
) -> None:
    """Show everyone who is in the crew."""
    from buddyline.cli._output import print_table

    def row(wearer: "WearerRecord") -> tuple[object, ...]:
        limits = " ".join(f"{name}={value:g}" for name, value in wearer.limits.items())
        details = (wearer.profile, wearer.placement, f"{wearer.age_years:g}")
        heat = wearer.clothing + ", acclimatised" * wearer.acclimatised
        is_on = wearer.open_watch and "yes"
        return wearer.id, wearer.name, wearer.team, *details, is_on, limits, heat

    columns = ("id", "name", "team", "profile", "placement", "age", "on watch", "limits", "heat")
    print_table(columns, [row(w) for w in open_registry().wearers() if w.retired == retired])


def _warn(wearer: "WearerRecord") -> None:
    from buddyline.cli._output import say
    from buddyline.settings import load_settings
    from buddyline.store.wearer_limits import limit_warnings

    for warning in limit_warnings(load_settings(), wearer):
        say(f"Warning: {warning}")


def _change(wearer: "WearerRecord", limits: list[str] | None, **details: Any) -> None:
    for field, value in details.items():
        if value is not None:
            setattr(wearer, field, value)
    for text in limits or ():
        name, equals, value = text.partition("=")
        if equals and not value:
            wearer.limits.pop(name, None)
            continue
        try:
            wearer.limits[name] = float(value)
        except ValueError:
            raise BuddylineError(f"{text!r} is not a limit such as tachycardia_bpm=170.") from None
