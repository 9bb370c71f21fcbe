"""Behaviour codes and questionnaire answers."""

import msgspec
from fastapi import APIRouter
from pydantic import BaseModel, Field

from buddyline.errors import BuddylineError
from buddyline.store import labels as stored

from ..access import Shared, Supervisor
from . import Body
from .history import Opened

router = APIRouter(prefix="/history/{wearer_id}/watches/{watch_id}/labels", tags=["labels"])


class NewLabel(Body):
    start_s: float
    end_s: float
    code: str = Field("", max_length=80, description="A behaviour, in the user's own word.")
    answers: dict[str, int] = Field(
        {}, description=f"1 to 9 on any of: {', '.join(stored.SCALES)}."
    )
    note: str = ""


class Label(BaseModel):
    id: str
    start_s: float
    end_s: float
    code: str
    answers: dict[str, int]
    note: str
    by: str
    created_us: int
    names: list[str] = Field(description="What it is called in an export for training.")


@router.get("")
def list_labels(wearer_id: str, opened: Opened, console: Shared) -> list[Label]:
    """A watch's labels, in order of their start. Supervisor."""
    return list(map(_shown, stored.Labels(console.history, wearer_id, opened[1].id).all()))


@router.post("", status_code=201)
def add_label(
    wearer_id: str, body: NewLabel, opened: Opened, account: Supervisor, console: Shared
) -> Label:
    """Code a stretch, answer the questionnaire on it, or both. Supervisor."""
    _, watch = opened
    if body.start_s >= watch.duration_s or body.end_s <= 0:
        raise BuddylineError(
            f"The stretch lies outside the watch, which has {watch.duration_s:g} s."
        )
    labels = stored.Labels(console.history, wearer_id, watch.id)
    label = labels.add(**body.model_dump(), by=account.name)
    console.audit.note(account.name, "add_label", wearer_id, ", ".join(label.training_labels()))
    return _shown(label)


@router.delete("/{label_id}", status_code=204)
def remove_label(
    wearer_id: str, label_id: str, opened: Opened, account: Supervisor, console: Shared
) -> None:
    """Supervisor."""
    stored.Labels(console.history, wearer_id, opened[1].id).remove(label_id)
    console.audit.note(account.name, "remove_label", wearer_id, label_id)


def _shown(label: stored.Label) -> Label:
    return Label(**msgspec.structs.asdict(label), names=label.training_labels())
