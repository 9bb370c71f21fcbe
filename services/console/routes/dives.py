"""The dive log."""

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from buddyline.review.dive_log import LoggedDive, dive_log_page, dive_sheet, dive_table, find_dives
from buddyline.review.wording import TextTable

from ..access import Shared, Supervisor, keeps_to_teams
from ..sheets import CSV, download
from .reports import HTML, Searching, page_download, require_whole

router = APIRouter(tags=["reports"])

MOST_LISTED = 500


class DiveLog(BaseModel):
    dives: list[LoggedDive] = Field(description=f"The newest {MOST_LISTED}.")
    table: TextTable = Field(description="The same dives, in words.")
    caveats: list[str] = Field(description="Whatever makes the list less than whole.")


@router.get("/dives")
@keeps_to_teams
def list_dives(
    search: Searching, account: Supervisor, console: Shared, wearer_id: str = ""
) -> DiveLog:
    """The dives that began in a period, newest first. Supervisor."""
    dives = find_dives(search, wearer_id)
    console.note_view(account, "view_dives", wearer_id)
    if len(dives) > MOST_LISTED:
        search.caveats.append(f"These are the newest {MOST_LISTED} of {len(dives):,} dives.")
    listed = dives[:MOST_LISTED]
    table = dive_table(listed, console.settings.zone)
    return DiveLog(dives=listed, table=table, caveats=search.caveats)


@router.get("/dives.csv", response_class=Response, responses=CSV)
@keeps_to_teams
def download_dives(
    search: Searching, account: Supervisor, console: Shared, wearer_id: str = ""
) -> Response:
    """All of them as a spreadsheet. Supervisor."""
    dives = find_dives(search, wearer_id)
    require_whole(search)
    console.audit.note(account.name, "dive_log", wearer_id, search.describe())
    return download("dives.csv", dive_sheet(dives))


@router.get("/dives.html", response_class=Response, responses=HTML)
@keeps_to_teams
def download_dive_log(
    search: Searching, account: Supervisor, console: Shared, wearer_id: str = ""
) -> Response:
    """All of them as a page that prints, with their profiles. Supervisor."""
    dives = find_dives(search, wearer_id)
    page = dive_log_page(search, dives, console.settings.zone, account.name)
    console.audit.note(account.name, "dive_log", wearer_id, search.describe())
    return page_download("dive-log.html", page)
