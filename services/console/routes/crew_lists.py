"""A whole crew at once, to and from a spreadsheet."""

from collections.abc import Callable
from typing import Self

from fastapi import APIRouter, Response
from pydantic import Base64Bytes, BaseModel, Field, model_validator

from buddyline.store.accounts import Account
from buddyline.store.conflicts import check_version, version_of
from buddyline.store.record_changes import differences
from buddyline.store.records import WearerRecord
from buddyline.store.wearer_limits import limit_warnings

from ..access import Administrator, Shared, Supervisor, keeps_to_teams
from ..console import Console
from ..crew_lists import CrewList, read_crew, wearer_rows
from ..sheets import CSV, download
from . import Body, SeenVersion
from .wearers import check_team, wearers_of

router = APIRouter(prefix="/wearers.csv", tags=["wearers"])

Known = dict[str, WearerRecord]


class Sheet(Body):
    text: str | None = Field(None, max_length=2**20, description="CSV with the column `id`.")
    file: Base64Bytes | None = Field(None, description="In place of `text`: CSV or xlsx, as saved.")
    code_page: str | None = Field(None, description="Of a `file` that is not Unicode, as cp1250.")
    skip_unknown_columns: bool = False
    version: SeenVersion = None

    @model_validator(mode="after")
    def _has_one_content(self) -> Self:
        if (self.text is None) == (self.file is None):
            raise ValueError("it needs either text or file")
        return self


class Planned(BaseModel):
    id: str
    name: str
    is_new: bool
    changes: list[str]
    warnings: list[str]


class Preview(BaseModel):
    wearers: list[Planned] = Field(description="Those who would be added or changed.")
    unchanged: int
    notes: list[str] = Field(description="What is left out.")
    code_page: str | None = Field(description="Guessed unless it was given. Null for Unicode.")
    version: str = Field(description="Of all the wearers whom the list names.")


class Enrolled(BaseModel):
    added: int
    changed: int


@router.get("", response_class=Response, responses=CSV)
@keeps_to_teams
def download_wearers(account: Supervisor, console: Shared) -> Response:
    """Everyone in the crew, in the form that the upload takes. Supervisor."""
    return download("wearers.csv", wearer_rows(wearers_of(account, console)))


@router.post("/preview")
@keeps_to_teams
def preview_wearers(body: Sheet, account: Administrator, console: Shared) -> Preview:
    """What uploading this would do. It changes nothing. Administrator."""
    crew, known = _read(body, account, console)
    planned = [
        Planned(
            id=wearer.id,
            name=wearer.name,
            is_new=wearer.id not in known,
            changes=changes,
            warnings=limit_warnings(console.settings, wearer),
        )
        for wearer in crew.wearers
        if (changes := differences(known.get(wearer.id), wearer))
    ]
    retired = [f"{w.name or w.id} is retired, and stays so." for w in crew.wearers if w.retired]
    return Preview(
        wearers=planned,
        unchanged=len(crew.wearers) - len(planned),
        notes=crew.notes + retired,
        code_page=crew.code_page,
        version=_version(crew, known),
    )


@router.post("")
@keeps_to_teams
def upload_wearers(body: Sheet, account: Administrator, console: Shared) -> Enrolled:
    """Enrol or change wearers. If any line is wrong, nothing changes. Administrator."""
    crew, known = _read(body, account, console)
    check_version("some of these wearers", _version(crew, known), body.version)
    registry = console.registry.acting_as(account.name)
    outcome = Enrolled(added=0, changed=0)
    for wearer in crew.wearers:
        if wearer.id not in known:
            registry.add_wearer(wearer)
            outcome.added += 1
        elif wearer != known[wearer.id]:
            registry.update_wearer(wearer.id, _only_changes(known[wearer.id], wearer))
            outcome.changed += 1
    return outcome


def _read(body: Sheet, account: Account, console: Console) -> tuple[CrewList, Known]:
    """With every check that could fail later, so that no list is half applied."""
    known = {w.id: w for w in console.registry.changes()[1] if isinstance(w, WearerRecord)}
    crew = read_crew(
        body.file if body.file is not None else body.text or "",
        known,
        code_page=body.code_page,
        skip_unknown_columns=body.skip_unknown_columns,
    )
    for wearer in crew.wearers:
        check_team(account, known.get(wearer.id, wearer))
        check_team(account, wearer)
        if wearer.id not in known:
            console.registry.refuse_twin_wearer(wearer.id)
    return crew, known


def _version(crew: CrewList, known: Known) -> str:
    return version_of([known[w.id].set_up_version for w in crew.wearers if w.id in known])


def _only_changes(before: WearerRecord, after: WearerRecord) -> Callable[[WearerRecord], None]:
    def change(wearer: WearerRecord) -> None:
        for name, value in after.details.items() - before.details.items():
            setattr(wearer, name, value)
        wearer.limits.update(after.limits.items() - before.limits.items())

    return change
