"""`buddyline watch`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer

from buddyline.cli._options import Depth, DiveTime, duration_s
from buddyline.errors import BuddylineError

if TYPE_CHECKING:
    from buddyline.client.operator import Operator
    from buddyline.store.records import WatchRecord

app = typer.Typer(help="Start, extend and end a shift, dive or night.", no_args_is_help=True)

Wearers = Annotated[list[str] | None, typer.Argument(metavar="[WEARER]...")]
Team = Annotated[str | None, typer.Option(metavar="NAME", help="Everyone in this team.")]


@app.command()
def start(
    wearers: Wearers = None,
    team: Team = None,
    profile: Annotated[str, typer.Option(help="For this watch. Default: the wearer's own.")] = "",
    due: Annotated[
        str | None, typer.Option(metavar="DURATION", help="Due back in, such as 45m or 8h.")
    ] = None,
    place: Annotated[str, typer.Option(help="Where they work, such as 'engine room'.")] = "",
    buddy: Annotated[
        str, typer.Option(metavar="WEARER", help="Pair two divers, and start both their watches.")
    ] = "",
    depth: Depth = None,
    dive_time: DiveTime = None,
) -> None:
    """Start a watch. Someone on watch who sends nothing is alerted."""
    due_in_s = None if due is None else duration_s(due)
    dive_s = None if dive_time is None else duration_s(dive_time)
    if buddy and (team or len(wearers or ()) > 1):
        raise BuddylineError("--buddy pairs one wearer with another. Name just the one.")

    def begin(operator: "Operator", wearer_id: str) -> "WatchRecord":
        return operator.start_watch(
            wearer_id,
            profile=profile,
            due_in_s=due_in_s,
            place=place,
            buddy_id=buddy,
            planned_depth_m=depth,
            planned_dive_s=dive_s,
        )

    _for_each("start_watch", wearers, team, begin)


@app.command()
def extend(
    by: Annotated[str, typer.Option(metavar="DURATION", help="Such as 90s, 15m or 1h.")],
    wearers: Wearers = None,
    team: Team = None,
) -> None:
    """Move the time due back later."""
    by_s = duration_s(by)
    _for_each(
        "extend_watch",
        wearers,
        team,
        lambda operator, name: operator.extend_watch(name, by_s),
        on_watch=True,
    )


@app.command()
def end(wearers: Wearers = None, team: Team = None) -> None:
    """End a watch. Silence after that is no alarm."""
    _for_each(
        "end_watch", wearers, team, lambda operator, name: operator.end_watch(name), on_watch=True
    )


def _for_each(
    action: str,
    wearers: list[str] | None,
    team: str | None,
    act: "Callable[[Operator, str], WatchRecord]",
    *,
    on_watch: bool = False,
) -> None:
    """One wearer's failure does not keep the others from their turn."""
    from buddyline.cli._output import audit, say, user_name
    from buddyline.client.operator import Operator
    from buddyline.store.accounts import team_key
    from buddyline.tables.rows import format_time

    if not wearers and not team:
        raise BuddylineError("Name a wearer, or give --team.")
    with Operator(user_name()) as operator:
        key = team_key(team or "")
        members = [w for w in operator.registry.wearers() if team_key(w.team) == key] if key else []
        members = [operator.as_watched(w.id) for w in members] if on_watch else members
        members = [w for w in members if w.open_watch or not (on_watch or w.retired)]
        if team and not members:
            raise BuddylineError(f"Nobody {'on watch ' * on_watch}is in the team {team!r}.")
        failed = False
        for wearer_id in dict.fromkeys([*(wearers or ()), *(w.id for w in members)]):
            try:
                watch = act(operator, wearer_id)
            except BuddylineError as error:
                say(f"buddyline: {error}")
                failed = True
                continue
            due = f", due back at {format_time(watch.due_us)}" if watch.due_us else ""
            due += f", with {watch.buddy_id} as buddy" if watch.buddy_id else ""
            audit(action, wearer_id, watch.id + due)
            if watch.buddy_id and action == "start_watch":
                audit(action, watch.buddy_id, f"as the buddy of {wearer_id}")
            print(f"{wearer_id} is {'off watch' if watch.ended_us else f'on watch{due}'}.")
    if failed:
        raise typer.Exit(1)
