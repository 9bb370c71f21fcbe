"""Enrolling, retiring and erasing wearers, and their limits."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel, Field

from buddyline.errors import BuddylineError
from buddyline.risk_limits import LIMITS
from buddyline.stage.wearer import CLOTHING_C, PLACEMENTS, PROFILES
from buddyline.store.accounts import Account, describe_teams
from buddyline.store.conflicts import check_version
from buddyline.store.records import DETAILS, HEAT_DETAILS, WearerRecord
from buddyline.store.wearer_limits import default_limits, limit_warnings
from buddyline.upkeep.erasure import erase

from ..access import Administrator, Shared, Supervisor, keeps_to_teams
from ..code_pages import CODE_PAGES
from ..console import Console
from . import Body, SeenVersion

router = APIRouter(tags=["wearers"])

ERASURE_WAIT_S = 10
"""For the services to confirm. Those that do not are cleared all the same."""


class Details(Body):
    """It has every field of an answer, so that a program can send back what it got."""

    name: str = ""
    team: str = ""
    profile: str = "worker"
    placement: str = "chest"
    age_years: float = 40
    clothing: str = "work_clothes"
    acclimatised: bool = Field(False, description="Used to work in the heat.")
    limits: dict[str, float] = Field({}, description="They override the profile's.")
    retired: bool = Field(False, description="Out of the crew. The history stays.")
    lone_worker: bool = Field(False, description="Read only: `PUT lone-worker` changes it.")
    version: SeenVersion = None
    warnings: list[str] = Field([], description="Limits that contradict each other. Read only.")


class Change(Details):
    limit_changes: dict[str, float | None] = Field(
        {}, description="Sets these limits and keeps the others. Null brings back the default."
    )

    def apply(self, wearer: WearerRecord) -> None:
        for name, value in self.model_dump(include=_STORED, exclude_unset=True).items():
            setattr(wearer, name, value)
        limits = wearer.limits | self.limit_changes
        wearer.limits = {name: value for name, value in limits.items() if value is not None}


class Wearer(Details):
    id: str


class Limit(BaseModel):
    meaning: str
    lowest: float
    highest: float


class Choices(BaseModel):
    profiles: list[str]
    placements: list[str]
    limits: dict[str, Limit]
    code_pages: dict[str, str]
    clothing: dict[str, float] = Field(description="Each with what it adds to the WBGT, in °C.")


_STORED = {*DETAILS, *HEAT_DETAILS, "limits", "retired"}


@router.get("/choices")
@keeps_to_teams
def read_choices(_: Supervisor) -> Choices:
    """The profiles, placements, limits and code pages that there are. Supervisor."""
    return Choices(
        profiles=list(PROFILES),
        placements=list(PLACEMENTS),
        limits={name: Limit(**limit._asdict()) for name, limit in LIMITS.items()},
        code_pages=CODE_PAGES,
        clothing=CLOTHING_C,
    )


@router.get("/wearers")
@keeps_to_teams
def list_wearers(
    account: Supervisor,
    console: Shared,
    retired: Annotated[bool, Query(description="Also those who are retired.")] = False,
) -> list[Wearer]:
    """Everyone in the crew. Supervisor."""
    return [_shown(wearer, console) for wearer in wearers_of(account, console, retired=retired)]


@router.post("/wearers", status_code=201)
@keeps_to_teams
def add_wearer(body: Wearer, account: Administrator, console: Shared) -> Wearer:
    """Administrator."""
    wearer = WearerRecord(body.id, **body.model_dump(include=_STORED))
    check_team(account, wearer)
    return _shown(console.registry.acting_as(account.name).add_wearer(wearer), console)


@router.patch("/wearers/{wearer_id}")
def change_wearer(
    wearer_id: str,
    body: Change,
    account: Administrator,
    console: Shared,
    preview: Annotated[bool, Query(description="Only say how they would be.")] = False,
) -> Wearer:
    """Change the fields that are given. `limits` replaces all their own. Administrator."""

    def change(wearer: WearerRecord) -> None:
        body.apply(wearer)
        check_team(account, wearer)

    registry = console.registry.acting_as(account.name)
    if not preview:
        return _shown(registry.update_wearer(wearer_id, change, body.version), console)
    wearer = registry.wearer(wearer_id)
    check_version(wearer.name or wearer.id, wearer.set_up_version, body.version)
    change(wearer)
    wearer.check()
    return _shown(wearer, console)


@router.get("/wearers/{wearer_id}/default-limits")
def read_default_limits(wearer_id: str, _: Supervisor, console: Shared) -> dict[str, float]:
    """The limits for their profile and age, which hold where they have no own. Supervisor."""
    return default_limits(console.settings, console.registry.wearer(wearer_id))


@router.delete("/wearers/{wearer_id}", status_code=204)
def erase_wearer(wearer_id: str, account: Administrator, console: Shared) -> None:
    """Erase a retired wearer for good, as `buddyline erase` does. Administrator."""
    if not console.registry.wearer(wearer_id).retired:
        raise BuddylineError("Only a retired wearer can be erased here. Retire them first.")
    try:
        erase(console.settings, wearer_id, ERASURE_WAIT_S, by=account.name)
    except BuddylineError as error:
        cure = f"When the platform is up, run `buddyline erase {wearer_id}` on the server."
        raise HTTPException(503, f"The erasure was cut short. {cure}") from error


def wearers_of(account: Account, console: Console, *, retired: bool = False) -> list[WearerRecord]:
    wearers = console.registry.wearers()
    return [own for own in wearers if account.sees(own.team) and (retired or not own.retired)]


def check_team(account: Account, wearer: WearerRecord) -> None:
    if not account.sees(wearer.team):
        teams = describe_teams(account.teams)
        raise HTTPException(
            403, f"{wearer.id} must be in a team to which you are limited: {teams}."
        )


def _shown(wearer: WearerRecord, console: Console) -> Wearer:
    return Wearer(
        **{name: getattr(wearer, name) for name in ("id", "lone_worker", *_STORED)},
        version=wearer.set_up_version,
        warnings=limit_warnings(console.settings, wearer),
    )
