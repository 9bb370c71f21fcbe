"""Devices, their tokens, and who wears them."""

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field

from buddyline.errors import BuddylineError
from buddyline.store.accounts import Account, describe_teams
from buddyline.store.records import DeviceRecord
from buddyline.store.registry import Registry
from buddyline.wall_clock import now_us

from ..access import Administrator, Shared, Supervisor, check_reach, keeps_to_teams
from ..console import Console
from . import Body, SeenVersion

router = APIRouter(prefix="/devices", tags=["devices"])


class Device(BaseModel):
    id: str
    wearer_id: str | None
    revoked: bool
    sends_recordings: bool = Field(description="It is no strap, but what `replay` sends with.")
    version: str = Field(description="It moves with the wearer and the token.")
    team: str | None = Field(None, description="Set for a site sensor, which nobody wears.")


class NewDevice(Body):
    id: str
    team: str | None = Field(None, description="Makes it a sensor of this team's site.")


class Token(BaseModel):
    token: str = Field(description="It is not stored, and cannot be shown again.")


class Handover(Body):
    wearer_id: str | None = Field(description="Who wears it from now. Null takes it back.")
    replaces: str | None = Field(None, description="A device of theirs to take back in a swap.")
    version: SeenVersion = None


@router.get("")
@keeps_to_teams
def list_devices(account: Supervisor, console: Shared) -> list[Device]:
    """Spare straps are common to all teams. Supervisor."""
    return [
        Device(
            id=device.id,
            wearer_id=device.wearer_id,
            revoked=not device.token_sha256,
            sends_recordings=device.sends_recordings,
            version=device.set_up_version,
            team=device.team,
        )
        for device in console.registry.devices()
        if _is_in_reach(device, account, console)
    ]


@router.post("", status_code=201)
@keeps_to_teams
def add_device(body: NewDevice, account: Administrator, console: Shared) -> Token:
    """Enrol a device. Administrator."""
    if body.team is not None and not account.sees(body.team):
        raise HTTPException(403, f"You are limited to {describe_teams(account.teams)}.")
    return Token(token=console.registry.acting_as(account.name).add_device(body.id, team=body.team))


@router.delete("/{device_id}", status_code=204)
@keeps_to_teams
def remove_device(
    device_id: str, account: Administrator, console: Shared, version: SeenVersion = None
) -> None:
    """Revoke it, take it back, and take it off the lists. What it sent stays. Administrator."""
    _registry_for(device_id, account, console).remove_device(device_id, version)


@router.post("/{device_id}/token")
@keeps_to_teams
def renew_token(
    device_id: str, account: Administrator, console: Shared, version: SeenVersion = None
) -> Token:
    """Replace a device's token. The old one stops working. Administrator."""
    return Token(token=_registry_for(device_id, account, console).new_token(device_id, version))


@router.delete("/{device_id}/token", status_code=204)
@keeps_to_teams
def revoke_token(
    device_id: str, account: Administrator, console: Shared, version: SeenVersion = None
) -> None:
    """Administrator."""
    _registry_for(device_id, account, console).revoke(device_id, version)


@router.put("/{device_id}/wearer", status_code=204)
@keeps_to_teams
def hand_over(device_id: str, body: Handover, account: Supervisor, console: Shared) -> None:
    """Hand out, swap or take back a device. Earlier samples stay whose they were. Supervisor."""
    registry = _registry_for(device_id, account, console)
    if body.wearer_id:
        check_reach(console, account, body.wearer_id)
    if body.replaces:
        old = registry.find_device(body.replaces)
        if old is None or old.wearer_id != body.wearer_id or old.id == device_id:
            raise BuddylineError(f"{body.wearer_id} has no other device {body.replaces!r} to swap.")
    since_us = now_us()
    registry.assign(device_id, body.wearer_id, since_us, body.version)
    if body.replaces:
        registry.assign(body.replaces, None, since_us)


def _registry_for(device_id: str, account: Account, console: Console) -> Registry:
    """The registry, if the account may change this device."""
    device = console.registry.find_device(device_id)
    if account.teams and not (device and _is_in_reach(device, account, console)):
        raise HTTPException(404, f"No device is called {device_id!r}.")
    return console.registry.acting_as(account.name)


def _is_in_reach(device: DeviceRecord, account: Account, console: Console) -> bool:
    """A spare device that sends recordings is nobody's strap, and its id names a wearer."""
    if device.team is not None:
        return not device.removed and account.sees(device.team)
    is_spare_strap = device.wearer_id is None and not device.sends_recordings
    return not device.removed and (is_spare_strap or console.sees(account, device.wearer_id or ""))
