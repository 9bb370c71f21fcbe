"""Readings of a team's site, such as its WBGT."""

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field

from buddyline.stage.channels import WBGT
from buddyline.store.accounts import describe_teams
from buddyline.store.site import TYPED_LASTS_S, load_readings, type_in

from ..access import Shared, Supervisor, Viewer, keeps_to_teams
from . import Body

router = APIRouter(prefix="/site", tags=["site"])


class TypedReading(Body):
    team: str = Field("", description="Empty means those who are in no team.")
    name: str = WBGT
    value: float
    duration_s: float = Field(TYPED_LASTS_S, description="Then it expires. At most four hours.")


class Reading(BaseModel):
    team: str
    name: str
    value: float
    taken_us: int
    until_us: int = Field(description="From then on it has expired, and no rule sees it.")
    device_id: str
    by: str = Field(description="Who typed it in, if no device sent it.")


@router.get("")
@keeps_to_teams
def list_site_readings(account: Viewer, console: Shared) -> list[Reading]:
    """The newest of each sensor, and the last typed. Some may have expired. Any role."""
    readings = [own for own in load_readings(console.registry.redis) if account.sees(own.team)]
    return [Reading.model_validate(own, from_attributes=True) for own in readings]


@router.post("", status_code=201)
@keeps_to_teams
def type_site_reading(body: TypedReading, account: Supervisor, console: Shared) -> Reading:
    """It takes the place of the last that was typed for this team. Supervisor."""
    if not account.sees(body.team):
        raise HTTPException(403, f"You are limited to {describe_teams(account.teams)}.")
    registry = console.registry.acting_as(account.name)
    reading = type_in(registry, body.team, body.name, body.value, body.duration_s)
    return Reading.model_validate(reading, from_attributes=True)
