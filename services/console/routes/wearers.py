"""Enrolling wearers, and their limits."""

from collections.abc import Mapping

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from buddyline.stage.limits import LIMITS, check_limits
from buddyline.stage.wearer import PLACEMENTS, PROFILES
from buddyline.store.records import WearerRecord

from ..access import Administrator, Shared, Supervisor
from ..sheets import CSV, download, read_wearers, wearer_rows
from . import Body

router = APIRouter(tags=["wearers"])


class Details(Body):
    name: str = ""
    team: str = ""
    profile: str = "worker"
    placement: str = "chest"
    age_years: float = 40
    limits: dict[str, float] = Field({}, description="They override the profile's.")


class Wearer(Details):
    id: str


class Sheet(Body):
    text: str = Field(max_length=2**20, description="CSV with the column `id`, and others at will.")


class Enrolled(BaseModel):
    added: int
    changed: int


class Limit(BaseModel):
    meaning: str
    lowest: float
    highest: float


class Choices(BaseModel):
    profiles: list[str]
    placements: list[str]
    limits: dict[str, Limit]


@router.get("/choices")
def read_choices(_: Supervisor) -> Choices:
    """The profiles, placements and limits that there are. Supervisor."""
    limits = {name: Limit(**limit._asdict()) for name, limit in LIMITS.items()}
    return Choices(profiles=list(PROFILES), placements=list(PLACEMENTS), limits=limits)


@router.get("/wearers")
def list_wearers(_: Supervisor, console: Shared) -> list[Wearer]:
    """Everyone who is enrolled. Supervisor."""
    return [Wearer.model_validate(w, from_attributes=True) for w in console.registry.wearers()]


@router.post("/wearers", status_code=201)
def add_wearer(body: Wearer, account: Administrator, console: Shared) -> Wearer:
    """Administrator."""
    check_limits(body.limits)
    console.registry.add_wearer(WearerRecord(**body.model_dump()))
    console.audit.note(account.name, "add_wearer", body.id, _described(body.limits))
    return body


@router.patch("/wearers/{wearer_id}")
def change_wearer(wearer_id: str, body: Details, account: Administrator, console: Shared) -> Wearer:
    """Change the fields that are given. `limits` replaces all their own. Administrator."""
    check_limits(body.limits)
    wearer = _change(wearer_id, body.model_dump(exclude_unset=True), account, console)
    return Wearer.model_validate(wearer, from_attributes=True)


@router.get("/wearers.csv", response_class=Response, responses=CSV)
def download_wearers(_: Supervisor, console: Shared) -> Response:
    """Everyone, in the form that the upload takes. Supervisor."""
    return download("wearers.csv", wearer_rows(console.registry.wearers()))


@router.post("/wearers.csv")
def upload_wearers(body: Sheet, account: Administrator, console: Shared) -> Enrolled:
    """Enrol or change wearers. If any line is wrong, nothing changes. Administrator."""
    known = {w.id: w for w in console.registry.changes()[1] if isinstance(w, WearerRecord)}
    outcome = Enrolled(added=0, changed=0)
    for wearer in read_wearers(body.text, known):
        if wearer.id not in known:
            console.registry.add_wearer(wearer)
            console.audit.note(account.name, "add_wearer", wearer.id, _described(wearer.limits))
            outcome.added += 1
        elif wearer != known[wearer.id]:
            fields = {name: getattr(wearer, name) for name in Details.model_fields}
            _change(wearer.id, fields, account, console)
            outcome.changed += 1
    return outcome


def _change(
    wearer_id: str, fields: dict[str, object], account: Administrator, console: Shared
) -> WearerRecord:
    changed: dict[str, object] = {}

    def change(wearer: WearerRecord) -> None:
        for name, value in fields.items():
            if getattr(wearer, name) != value:
                setattr(wearer, name, value)
                changed[name] = value

    wearer = console.registry.update_wearer(wearer_id, change)
    console.audit.note(account.name, "change_wearer", wearer_id, _described(changed))
    return wearer


def _described(fields: Mapping[str, object]) -> str:
    return "; ".join(f"{name}: {value}" for name, value in fields.items())
