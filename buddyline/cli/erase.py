"""`buddyline erase`."""

from datetime import UTC, datetime, timedelta
from typing import Annotated

import typer


def command(
    wearer_id: Annotated[str, typer.Argument(metavar="WEARER")],
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask at a terminal.")] = False,
    wait: Annotated[
        float, typer.Option(min=0, metavar="S", help="How long the services get to confirm.")
    ] = 30,
) -> None:
    """Remove a person from every store, for good. Their id cannot be used again."""
    import sys

    from buddyline.cli._output import say
    from buddyline.settings import load_settings
    from buddyline.upkeep.erasure import erase

    if sys.stdin.isatty() and not yes:
        typer.confirm(f"Erase {wearer_id} and all their history, for good?", abort=True, err=True)
    done = erase(load_settings(), wearer_id, wait)
    print(f"{wearer_id} is erased from the registry, Redis, history, labels and personal models.")
    if done.revoked_devices:
        print(f"These devices need a new token: {', '.join(done.revoked_devices)}.")
    _print_retention(done.kafka_keeps)
    for backup in done.marked_backups:
        print(f"{backup} may still hold them. Keep {backup}.erased with it.")
    print("Exports, logs and other backups are not changed.")
    if done.unconfirmed:
        say(
            f"No answer came from: {', '.join(done.unconfirmed)}. Their snapshots were cleared, "
            "and they drop the rest when they catch up."
        )


def _print_retention(keeps: dict[str, timedelta | None]) -> None:
    from buddyline.kafka.topics import all_topics

    if hidden := set(all_topics()) - keeps.keys():
        print(
            f"Kafka does not say when it drops their messages on {len(hidden)} topics, because "
            "this Kafka user lacks the right DescribeConfigs. Ask its administrator."
        )
    topics: dict[timedelta | None, list[str]] = {}
    for name, stay in keeps.items():
        topics.setdefault(stay, []).append(name)
    for stay, names in sorted(topics.items(), key=lambda item: -len(item[1])):
        which = ", ".join(names) if len(names) < 4 else f"{len(names)} topics"
        if stay is None:
            print(f"Kafka sets no time by which it drops their messages on {which}.")
        else:
            when = datetime.now(UTC) + stay
            print(f"Kafka drops their messages on {which} by about {when:%Y-%m-%d %H:%M} UTC.")
