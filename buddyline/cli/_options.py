"""Options that several commands share."""

from typing import Annotated

import typer

from buddyline.errors import BuddylineError

Profile = Annotated[
    str | None,
    typer.Option(help="worker (default), seafarer, diver, swimmer, patient or sleeper."),
]
Placement = Annotated[
    str | None,
    typer.Option(help="chest, waist, wrist or body. Default: chest, or what the format implies."),
]
Age = Annotated[float | None, typer.Option(help="In years. Default: 40.")]
Clothing = Annotated[
    str | None,
    typer.Option(
        help="For the heat: work_clothes (default), cloth_coveralls, sms_coveralls, "
        "polyolefin_coveralls, double_layer or vapour_barrier."
    ),
]
Acclimatised = Annotated[
    bool | None,
    typer.Option(
        "--acclimatised/--not-acclimatised", help="Used to work in the heat. Default: not."
    ),
]
Depth = Annotated[
    float | None, typer.Option(metavar="METRES", help="A dive's planned depth. Default: 40.")
]
DiveTime = Annotated[
    str | None, typer.Option(metavar="DURATION", help="A dive's planned time under water.")
]
Whose = Annotated[
    str | None,
    typer.Option("--wearer", metavar="ID", help="Whose alert it is. It only shortens the search."),
]

# These four become `ReadOptions.parse(rate, column, unit, timezone)`.
Rate = Annotated[
    float | None,
    typer.Option(metavar="HZ", help="Rows per second of a table, in place of its time column."),
]
Column = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=CHANNEL",
        help="What a column (name or number) holds: time, ecg, ppg, resp, acc_x, eda, skin_temp, "
        "rr, depth, aux.NAME, ignore and others. Repeatable.",
    ),
]
Unit = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=UNIT",
        help="The unit of a column or channel, such as time=ms, acc=m/s2 or rr=s. Repeatable.",
    ),
]
Timezone = Annotated[
    str | None,
    typer.Option(metavar="ZONE", help="The zone of times that name none, such as Europe/Oslo."),
]


def duration_s(text: str) -> float:
    try:
        return float(text[:-1]) * {"s": 1, "m": 60, "h": 3600}[text[-1:]]
    except (KeyError, ValueError):
        raise BuddylineError(f"{text!r} is not a duration such as 90s, 45m or 1.5h.") from None
