"""Live values in the terminal."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from google.protobuf.message import DecodeError
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from buddyline.cli._output import printable
from buddyline.client.subscribe import open_consumer
from buddyline.settings import Settings
from buddyline.stage.streams import topic
from buddyline.v1.risk_pb2 import Status
from buddyline.wall_clock import now_us

COLUMNS = ("wearer", "risk", "heart", "breathing", "activity", "place", "alerts")
_WIDTHS = (15, 9, 8, 8, 10, 17, 0)
STALE_US = 12_000_000
PLAIN_EVERY_S = 5.0
LINGER_S = 4.0
"""The last results come this long after the last frame."""
_STYLES = {"normal": "green", "elevated": "yellow", "high": "red", "critical": "bold white on red"}


def cells(status: Status | None, time_us: int) -> tuple[str, ...]:
    """One wearer's row, without the name. A value that is not current is not shown."""
    if status is None or time_us - status.updated_us > STALE_US:
        return "unknown", "-", "-", "-", "-", "waiting for data"
    vitals = status.vitals
    is_live = status.presence == "live"

    def show(field: str, unit: str) -> str:
        return f"{getattr(vitals, field):.0f} {unit}" if is_live and vitals.HasField(field) else "-"  # type: ignore[arg-type]

    depth = f" {vitals.depth_m:.0f} m down" if is_live and vitals.depth_m >= 1 else ""
    return (
        status.level,
        show("heart_rate_bpm", "bpm"),
        show("breath_rate_per_min", "/min"),
        (vitals.activity or "-") if is_live else status.presence,
        f"{printable(status.place)}{depth}".strip() or "-",
        ", ".join(sorted(alert.condition for alert in status.open_alerts.values())),
    )


def _line(row: tuple[str, ...]) -> str:
    return " ".join(map(str.ljust, row, _WIDTHS)).rstrip()


def show_board(
    settings: Settings, names: Mapping[str, str], going: Callable[[], bool], seconds: int | None
) -> None:
    """Show the named wearers while `going`: as a table, or as lines if output is redirected."""
    consumer = open_consumer(settings, auto_offset_reset="latest", fetch_max_wait_ms=250)
    consumer.subscribe([topic("status")])
    statuses: dict[str, Status] = {}
    console = Console()
    began_at = time.monotonic()
    going_at = printed_at = began_at
    with Live(console=console, auto_refresh=False) as live:
        while (now := time.monotonic()) - going_at < LINGER_S and now - began_at < (seconds or 1e9):
            going_at = now if going() else going_at
            for records in consumer.poll(timeout_ms=500).values():
                for record in records:
                    with suppress(DecodeError):
                        status = Status.FromString(record.value or b"")
                        statuses[status.header.wearer_id] = status
            rows = [(printable(names[key]), *cells(statuses.get(key), now_us())) for key in names]
            if console.is_terminal:
                table = Table(*COLUMNS)
                for row in rows:
                    table.add_row(*map(Text, row), style=_STYLES.get(row[1]))
                live.update(table, refresh=True)
            elif now - printed_at >= PLAIN_EVERY_S:
                printed_at = now
                print(*map(_line, rows), "", sep="\n", flush=True)
    consumer.close(timeout_ms=1000)
