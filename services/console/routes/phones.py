"""Enrolling a wearer's phone, and declaring that they work without a heart sensor."""

import segno
from fastapi import APIRouter
from pydantic import BaseModel, Field

from buddyline.store.phone_codes import GOOD_FOR_S, PhoneCodes

from ..access import Shared, Supervisor
from . import Body

router = APIRouter(prefix="/wearers/{wearer_id}", tags=["phones"])


class PhoneCode(BaseModel):
    link: str = Field(description="Whoever opens it first gets a device's token for this wearer.")
    rows: list[str] = Field(description="The link as a QR code with its margin: 1 is dark.")
    good_for_s: int
    obstacle: str = Field(description="Why no phone could use the link, if so.")


class PhoneCodeState(BaseModel):
    waiting: bool = Field(description="There is a code that is neither used nor too old.")


class Declaration(Body):
    lone_worker: bool


@router.post("/phone-code", status_code=201)
def make_phone_code(wearer_id: str, account: Supervisor, console: Shared) -> PhoneCode:
    """A link that enrols one phone as the wearer's device. It voids their last. Supervisor."""
    codes = PhoneCodes(console.settings, console.registry)
    link = codes.make(wearer_id, account.name)
    rows = ["".join(map(str, row)) for row in segno.make_qr(link, error="m").matrix_iter()]
    return PhoneCode(link=link, rows=rows, good_for_s=GOOD_FOR_S, obstacle=codes.obstacle)


@router.get("/phone-code")
def read_phone_code(wearer_id: str, _: Supervisor, console: Shared) -> PhoneCodeState:
    """Supervisor."""
    return PhoneCodeState(
        waiting=PhoneCodes(console.settings, console.registry).is_waiting(wearer_id)
    )


@router.put("/lone-worker", status_code=204)
def declare_lone_worker(
    wearer_id: str, body: Declaration, account: Supervisor, console: Shared
) -> None:
    """Say whether they work without a heart sensor. It holds until it is changed. Supervisor."""
    registry = console.registry.acting_as(account.name)
    registry.update_wearer(wearer_id, lambda wearer: wearer.declare_lone(body.lone_worker))
