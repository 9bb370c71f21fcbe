"""Devices, their tokens, and who wears them."""

from fastapi import APIRouter
from pydantic import BaseModel, Field

from buddyline.errors import BuddylineError
from buddyline.store.registry import now_us

from ..access import Administrator, Shared, Supervisor
from . import Body

router = APIRouter(prefix="/devices", tags=["devices"])


class Device(BaseModel):
    id: str
    wearer_id: str | None
    revoked: bool
    sends_recordings: bool = Field(description="It is no strap, but what `replay` sends with.")


class NewDevice(Body):
    id: str


class Token(BaseModel):
    token: str = Field(description="It is not stored, and cannot be shown again.")


class Handover(Body):
    wearer_id: str | None = Field(description="Who wears it from now. Null takes it back.")
    replaces: str | None = Field(None, description="A device of theirs to take back in a swap.")


@router.get("")
def list_devices(_: Supervisor, console: Shared) -> list[Device]:
    """Supervisor."""
    return [
        Device(
            id=device.id,
            wearer_id=device.wearer_id,
            revoked=not device.token_sha256,
            sends_recordings=device.sends_recordings,
        )
        for device in console.registry.devices()
    ]


@router.post("", status_code=201)
def add_device(body: NewDevice, account: Administrator, console: Shared) -> Token:
    """Enrol a device. Administrator."""
    token = console.registry.add_device(body.id)
    console.audit.note(account.name, "add_device", detail=body.id)
    return Token(token=token)


@router.post("/{device_id}/token")
def renew_token(device_id: str, account: Administrator, console: Shared) -> Token:
    """Replace a device's token. The old one stops working. Administrator."""
    token = console.registry.new_token(device_id)
    console.audit.note(account.name, "renew_token", detail=device_id)
    return Token(token=token)


@router.delete("/{device_id}/token", status_code=204)
def revoke_token(device_id: str, account: Administrator, console: Shared) -> None:
    """Administrator."""
    console.registry.revoke(device_id)
    console.audit.note(account.name, "revoke_token", detail=device_id)


@router.put("/{device_id}/wearer", status_code=204)
def hand_over(device_id: str, body: Handover, account: Supervisor, console: Shared) -> None:
    """Hand out, swap or take back a device. Earlier samples stay whose they were. Supervisor."""
    registry, since_us = console.registry, now_us()
    changes = {device_id: body.wearer_id}
    if body.replaces:
        old = registry.find_device(body.replaces)
        if old is None or old.wearer_id != body.wearer_id or old.id == device_id:
            raise BuddylineError(f"{body.wearer_id} has no other device {body.replaces!r} to swap.")
        changes[old.id] = None
    for changed_id, wearer_id in changes.items():
        before = registry.find_device(changed_id)
        registry.assign(changed_id, wearer_id, since_us)
        if before and before.wearer_id:
            console.audit.note(account.name, "take_back", before.wearer_id, changed_id)
        if wearer_id:
            console.audit.note(account.name, "hand_out", wearer_id, changed_id)
