"""What `analyze` and `load_history` return."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from buddyline.notebook import view


class Result:
    """One recording's tables, each a DataFrame: `result.cardiac`, or `result["cardiac"]`.

    `tables` holds them all by name, `summary` among them. `about` is what `recording.json` holds,
    and `notes` says what the reader dropped or assumed.
    """

    def __init__(self, name: str, tables: Mapping[str, Any], about: Mapping[str, Any]) -> None:
        self.name = name
        self.tables = dict(tables)
        self.about = dict(about)
        self.notes: list[str] = list(about["notes"])

    def plot(self, *columns: str, figure: Any = None) -> Any:
        """A Matplotlib figure of the measures over time, with the segments and alerts marked.

        `columns` chooses the panels, as in `"heart_rate_bpm"`, `"hrv.lf_hf"` or `"activity"`.
        To see it in a window, pass `figure=pyplot.figure()`.
        """
        from buddyline.notebook.figures import plot_over_time

        return plot_over_time(self.tables, self.about, columns, figure)

    def __getitem__(self, name: str) -> Any:
        if name not in self.tables:
            raise KeyError(self._no_such(name))
        return self.tables[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "tables":  # As `copy` asks, before there are any.
            raise AttributeError(name)
        if name not in self.tables:
            raise AttributeError(self._no_such(name))
        return self.tables[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    def __repr__(self) -> str:
        return view.as_text(self.name, self.tables, self.about)

    def _repr_html_(self) -> str:
        return view.as_html(self.name, self.tables, self.about, self.plot())

    def _no_such(self, name: str) -> str:
        return f"No table is called {name!r}. There are: {', '.join(self.tables)}."


class Study(Result):
    """Several recordings. Each table holds the rows of all, with the column `recording`.

    `recordings` has the `Result` of each by name. One that failed is only in `summary`.
    """

    def __init__(self, recordings: Mapping[str, Result], summary: Any) -> None:
        self.recordings = dict(recordings)
        tables = {"summary": summary}
        for table in [name for name in next(iter(recordings.values())).tables if name != "summary"]:
            parts = {name: own.tables[table] for name, own in recordings.items()}
            # A table without rows has no types, and would make every column one of objects.
            filled = {name: part for name, part in parts.items() if len(part)} or parts
            joined = pd.concat(filled, names=["recording", None])
            tables[table] = joined.reset_index("recording").reset_index(drop=True)
        notes = [f"{name}: {note}" for name, own in recordings.items() for note in own.notes]
        notes += summary["error"].dropna().tolist()
        super().__init__(f"{summary['recording'].nunique()} recordings", tables, {"notes": notes})

    def plot(self, *columns: str, figure: Any = None) -> Any:
        """A figure of each recording's segments, with their mean and its standard error.

        `columns` chooses the panels among the columns of `summary`.
        """
        from buddyline.notebook.figures import plot_segments

        return plot_segments(self.summary, columns, figure)
