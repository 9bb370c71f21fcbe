"""`buddyline report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from buddyline.cli._options import Whose
from buddyline.cli._output import audit, print_table, printable, say, user_name
from buddyline.errors import BuddylineError
from buddyline.progress import doing, showing

if TYPE_CHECKING:
    from buddyline.review.search import Search
    from buddyline.settings import Settings

app = typer.Typer(
    help="Report on one alert, list past alerts or dives, or sum up.", no_args_is_help=True
)

Team = Annotated[str, typer.Option(metavar="NAME", help="Default: every team.")]
Start = Annotated[
    str | None,
    typer.Option(
        metavar="TIME",
        help="Such as 2026-03-01 or 2026-03-01T14:30, in the site's zone unless it names one. "
        "Default: a week before the end.",
    ),
]
End = Annotated[
    str | None, typer.Option(metavar="TIME", help="A date counts to its end. Default: now.")
]


@app.command()
def incident(
    alert_id: Annotated[str, typer.Argument(metavar="ALERT_ID")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Default: incident-ALERT_ID.html.")
    ] = None,
    wearer: Whose = None,
) -> None:
    """Write one alert's story as a page that prints, and needs no other file."""
    from buddyline.review.crew import Crew
    from buddyline.review.incident import incident_page
    from buddyline.review.lookup import find_alert
    from buddyline.settings import load_settings
    from buddyline.store.history import History

    _check_name(out, ".html", ".htm")
    settings = load_settings()
    history = History(settings.history_folder)
    crew = Crew.read(settings)
    with showing("report"), doing("looking for the alert"):
        found = find_alert(settings, history, alert_id, wearer)
    page = incident_page(history, found, crew, settings.zone, user_name(), settings.map_link)
    _write(out or Path(f"incident-{alert_id}.html"), page)
    audit("incident_report", found.alert.wearer_id, alert_id)


@app.command()
def alerts(
    team: Team = "",
    start: Start = None,
    end: End = None,
    wearer: Annotated[str, typer.Option(metavar="ID", help="Only this wearer's.")] = "",
    condition: Annotated[str, typer.Option(metavar="NAME", help="Such as lead_off.")] = "",
    outcome: Annotated[
        str, typer.Option(metavar="WHAT", help="real, false, drill, equipment or unmarked.")
    ] = "",
    out: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write CSV.")] = None,
) -> None:
    """List past and open alerts with their ids, newest first."""
    from buddyline.review.listing import narrowed, sheet
    from buddyline.review.wording import date_and_time
    from buddyline.settings import load_settings
    from buddyline.tables.csv_files import spreadsheet

    _check_name(out, ".csv")
    settings = load_settings()
    search = _search(settings, team, start, end)
    with showing("report"), doing("reading the history"):
        found = narrowed(search.alerts(wearer), condition, outcome)
    for caveat in search.caveats:
        say(printable(caveat))
    if out:
        _write(out, spreadsheet(sheet(found)))
    elif found:
        rows = [
            (a.alert_id, date_and_time(a.raised_us, settings.zone), a.name, a.condition, a.outcome)
            for a in found
        ]
        print_table(("ID", "RAISED", "PERSON", "CONDITION", "OUTCOME"), rows)
    else:
        print(f"No alert matches since {date_and_time(search.start_us, settings.zone)}.")
    audit("export_alerts" if out else "view_alerts", wearer, search.describe())


@app.command()
def summary(
    team: Team = "",
    start: Start = None,
    end: End = None,
    imports: Annotated[
        bool, typer.Option("--imports", help="Count imported recordings as watches.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a page that prints.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Sum up hours watched, alerts, times to acknowledge, and what causes noise."""
    import json
    from dataclasses import asdict

    from buddyline.review.summary import summarise
    from buddyline.review.summary_page import heading, headline, summary_page, tables
    from buddyline.settings import load_settings

    _check_name(out, ".html", ".htm")
    settings = load_settings()
    search = _search(settings, team, start, end)
    with showing("report"), doing("reading the history"):
        found = summarise(search, with_imports=imports)
    if out:
        _write(out, summary_page(found, settings.zone, user_name()))
    if as_json:
        print(json.dumps(asdict(found)))
    elif not out:
        lines = [*heading(found, settings.zone), *found.caveats, ""]
        lines += [f"{name}: {value} ({detail})" for name, value, detail in headline(found)]
        print("\n".join(line and printable(line) for line in lines))
        for table in tables(found):
            print(f"\n{table.title}")
            if table.rows:
                print_table([column.upper() for column in table.columns], table.rows)
            if closing := table.note if table.rows else table.when_empty:
                print(closing)
    audit("summary_report", detail=search.describe())


@app.command()
def dives(
    team: Team = "",
    start: Start = None,
    end: End = None,
    wearer: Annotated[str, typer.Option(metavar="ID", help="Only this wearer's.")] = "",
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a page that prints (.html), or CSV (.csv)."),
    ] = None,
) -> None:
    """List dives, newest first."""
    from buddyline.review.dive_log import dive_log_page, dive_sheet, dive_table, find_dives
    from buddyline.settings import load_settings
    from buddyline.tables.csv_files import spreadsheet

    _check_name(out, ".html", ".htm", ".csv")
    settings = load_settings()
    search = _search(settings, team, start, end)
    found = find_dives(search, wearer)
    for caveat in search.caveats:
        say(printable(caveat))
    table = dive_table(found, settings.zone)
    if out and out.suffix.lower() == ".csv":
        _write(out, spreadsheet(dive_sheet(found)))
    elif out:
        _write(out, dive_log_page(search, found, settings.zone, user_name()))
    elif found:
        print_table([column.upper() for column in table.columns], table.rows)
    else:
        print(table.when_empty)
    audit("dive_log" if out else "view_dives", wearer, search.describe())


def _search(settings: "Settings", team: str, start: str | None, end: str | None) -> "Search":
    from buddyline.review.crew import Crew
    from buddyline.review.search import Search, parse_period
    from buddyline.store.history import History

    period = parse_period(start, end, settings.zone)
    history = History(settings.history_folder)
    crew = Crew.read(settings)
    if not (history.wearers() or crew.wearers):
        raise BuddylineError(
            f"Nothing is recorded in {settings.history_folder}. Is BUDDYLINE_HOME right?"
        )
    return Search(history, crew, *period, team, caveats=list(crew.caveats))


def _check_name(path: Path | None, *suffixes: str) -> None:
    """A page under the name of a PDF would not open."""
    if path and path.suffix.lower() not in suffixes:
        raise BuddylineError(f"--out must name a file that ends in {suffixes[0]}.")


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8", errors="replace", newline="")
    say(f"Wrote {path}")
