"""A dive in words, for a recording's report and for the dive log."""

from buddyline.report.svg import clock
from buddyline.tables.rows import Row

TITLES = (
    "Time under", "Max depth (m)", "Mean depth (m)", "Fastest ascent (m/min)", "Surface interval",
    "Water (°C)", "Heart, mean / max", "Breaths, mean / max", "Note",
)  # fmt: skip
NOT_FOR_DECOMPRESSION = "Decompression is the dive computer's job. Plan no dive from these figures."
_UNSEEN_S = 10


def dive_cells(dive: Row) -> list[str]:
    """A row of `dives` under `TITLES`. A dash is a value that is not known."""

    def number(name: str, decimals: int = 0) -> str:
        return f"{dive[name]:.{decimals}f}" if name in dive else "-"

    def mean_and_most(name: str) -> str:
        return f"{number(f'mean_{name}')} / {number(f'max_{name}')}".replace("- / -", "-")

    unseen_s = dive["duration_s"] - dive["measured_s"]
    notes = [
        f"No depth for {clock(unseen_s)}." if unseen_s >= _UNSEEN_S else "",
        "" if dive["surfaced"] else "The data ends under water.",
    ]
    return [
        clock(dive["duration_s"]),
        number("max_depth_m", 1),
        number("mean_depth_m", 1),
        number("max_ascent_m_per_min"),
        clock(dive["surface_interval_s"]) if "surface_interval_s" in dive else "-",
        number("water_temp_c"),
        mean_and_most("heart_rate_bpm"),
        mean_and_most("breath_rate_per_min"),
        " ".join(filter(None, notes)),
    ]
