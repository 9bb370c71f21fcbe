"""Past alerts, their outcomes, and the reports on them."""

from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Response
from pydantic import BaseModel, Field

from buddyline.errors import BuddylineError
from buddyline.review.alerts import PastAlert
from buddyline.review.crew import Crew
from buddyline.review.incident import incident_page
from buddyline.review.listing import narrowed, sheet
from buddyline.review.lookup import FoundAlert, await_alert
from buddyline.review.search import Search, parse_period
from buddyline.review.summary import Summary, summarise
from buddyline.review.summary_page import headline, summary_page, tables
from buddyline.review.wording import TextTable
from buddyline.store.outcomes import Outcomes, check_outcome

from ..access import Shared, Supervisor, keeps_to_teams
from ..console import Console
from ..sheets import CSV, download
from . import Body

router = APIRouter(tags=["reports"])

HTML: dict[int | str, dict[str, Any]] = {200: {"content": {"text/html": {}}}}
_TIME = "ISO 8601, in the site's zone unless it names one."
_OUTCOMES = "real, false, drill, equipment or unmarked."

Outcome = Annotated[str, Query(description=_OUTCOMES)]
Imports = Annotated[bool, Query(description="Count imported recordings as watches.")]


class PastAlerts(BaseModel):
    alerts: list[PastAlert] = Field(description="The newest `count` of those that match.")
    total: int
    conditions: list[str] = Field(description="All that occur, whatever `condition` asks for.")
    caveats: list[str] = Field(description="Whatever makes the list less than whole.")


class NewOutcome(Body):
    outcome: str = Field(description=_OUTCOMES)
    note: str = ""


class ShownSummary(BaseModel):
    figures: Summary
    headline: list[tuple[str, str, str]] = Field(description="Name, value and detail, in words.")
    tables: list[TextTable]


def _search(
    account: Supervisor,
    console: Shared,
    start: Annotated[str | None, Query(description=f"{_TIME} Default: a week back.")] = None,
    end: Annotated[str | None, Query(description=f"{_TIME} A date counts whole.")] = None,
    team: Annotated[str, Query(max_length=1000)] = "",
) -> Search:
    period = parse_period(start, end, console.settings.zone)
    crew = Crew(console.fleet.records())
    return Search(console.history, crew, *period, team, lambda own: console.sees(account, own))


Searching = Annotated[Search, Depends(_search)]


@router.get("/alerts")
@keeps_to_teams
def list_alerts(
    search: Searching,
    account: Supervisor,
    console: Shared,
    wearer_id: str = "",
    condition: str = "",
    outcome: Outcome = "",
    count: Annotated[int, Query(ge=1, le=5000)] = 100,
) -> PastAlerts:
    """Past and open alerts, newest first. Supervisor."""
    alerts = search.alerts(wearer_id)
    found = narrowed(alerts, condition, outcome)
    console.note_view(account, "view_alerts", wearer_id)
    conditions = sorted({alert.condition for alert in alerts})
    return PastAlerts(
        alerts=found[:count], total=len(found), conditions=conditions, caveats=search.caveats
    )


@router.get("/alerts.csv", response_class=Response, responses=CSV)
@keeps_to_teams
def download_alerts(
    search: Searching,
    account: Supervisor,
    console: Shared,
    wearer_id: str = "",
    condition: str = "",
    outcome: Outcome = "",
) -> Response:
    """All alerts that match. Supervisor."""
    found = narrowed(search.alerts(wearer_id), condition, outcome)
    require_whole(search)
    console.audit.note(account.name, "export_alerts", wearer_id, search.describe())
    return download("alerts.csv", sheet(found))


@router.put("/history/{wearer_id}/alerts/{alert_id}/outcome", status_code=204)
def give_outcome(
    wearer_id: str, alert_id: str, body: NewOutcome, account: Supervisor, console: Shared
) -> None:
    """Say what an alert, open or past, turned out to be, or correct that. Supervisor."""
    check_outcome(body.outcome)
    watch_id = _find(console, wearer_id, alert_id).alert.watch_id
    outcomes = Outcomes(console.history, wearer_id, watch_id)
    outcomes.give(alert_id, body.outcome, by=account.name, note=body.note)
    console.audit.note(account.name, "give_outcome", wearer_id, f"{alert_id}: {body.outcome}")


@router.get(
    "/history/{wearer_id}/alerts/{alert_id}/report", response_class=Response, responses=HTML
)
def download_incident_report(
    wearer_id: str, alert_id: str, account: Supervisor, console: Shared
) -> Response:
    """One page that prints. For a new alert it waits until that is recorded. Supervisor."""
    found = _find(console, wearer_id, alert_id)
    settings = console.settings
    crew = _crew_with_straps(console)
    page = incident_page(
        console.history, found, crew, settings.zone, account.name, settings.map_link
    )
    console.audit.note(account.name, "incident_report", wearer_id, alert_id)
    return page_download(f"incident-{found.alert.alert_id}.html", page)


def _summary(
    search: Searching, account: Supervisor, console: Shared, imports: Imports = False
) -> Summary:
    search.crew = _crew_with_straps(console)
    summary = summarise(search, with_imports=imports)
    if account.teams:
        summary.caveats.append(f"This covers only who is now in: {', '.join(account.teams)}.")
    console.audit.note(account.name, "summary_report", detail=search.describe())
    return summary


Summarised = Annotated[Summary, Depends(_summary)]


@router.get("/summary")
@keeps_to_teams
def read_summary(summary: Summarised) -> ShownSummary:
    """Hours watched, alerts, times to acknowledge, and what causes noise. Supervisor."""
    return ShownSummary(figures=summary, headline=headline(summary), tables=tables(summary))


@router.get("/summary.html", response_class=Response, responses=HTML)
@keeps_to_teams
def download_summary(summary: Summarised, account: Supervisor, console: Shared) -> Response:
    """The same as a page that prints. Supervisor."""
    return page_download("summary.html", summary_page(summary, console.settings.zone, account.name))


def _find(console: Console, wearer_id: str, alert_id: str) -> FoundAlert:
    return await_alert(console.history, wearer_id, alert_id, console.fleet.status(wearer_id))


def _crew_with_straps(console: Console) -> Crew:
    """Without Redis, a strap is named after its wearer."""
    with suppress(BuddylineError):
        return Crew(console.fleet.records(), console.registry.devices())
    return Crew(console.fleet.records())


def require_whole(search: Search) -> None:
    """A spreadsheet has no place in which to say what it lacks."""
    if search.caveats:
        raise BuddylineError(f"{search.caveats[0]} Choose one person, or another team.")


def page_download(name: str, page: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(page.encode(errors="replace"), headers=headers, media_type="text/html")
