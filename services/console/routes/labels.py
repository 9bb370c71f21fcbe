"""Behaviour codes and questionnaire answers."""

import msgspec
from fastapi import APIRouter
from pydantic import BaseModel, Field

from buddyline.errors import BuddylineError
from buddyline.store import labels as stored
from buddyline.store.history import RecordedWatch

from ..access import Shared, Supervisor
from . import Body
from .history import Found, Opened

router = APIRouter(prefix="/history/{wearer_id}/watches/{watch_id}/labels", tags=["labels"])


class LabelChange(Body):
    start_s: float = 0
    end_s: float = 0
    code: str = Field("", max_length=80, description="A behaviour, in the user's own word.")
    answers: dict[str, int] = Field(
        {}, description=f"1 to 9 on any of: {', '.join(stored.SCALES)}."
    )
    note: str = ""


class NewLabel(LabelChange):
    start_s: float
    end_s: float
    id: str = Field(
        "", pattern=r"^[\w-]{0,80}$", description="Your own, so that a repeat adds no second."
    )


class Label(BaseModel):
    id: str
    start_s: float
    end_s: float
    code: str
    answers: dict[str, int]
    note: str
    by: str
    created_us: int
    changed_by: str = Field(description="Who edited it last, if anybody has.")
    names: list[str] = Field(description="What it is called in an export for training.")


@router.get("")
def list_labels(wearer_id: str, opened: Opened, console: Shared) -> list[Label]:
    """A watch's labels, in order of their start. Supervisor."""
    return list(map(_shown, stored.Labels(console.history, wearer_id, opened[1].id).all()))


@router.post("", status_code=201)
def add_label(
    wearer_id: str, body: NewLabel, found: Found, account: Supervisor, console: Shared
) -> Label:
    """Code a stretch, answer the questionnaire on it, or both. Supervisor."""
    _, watch = found
    _check_within(watch, body)
    labels = stored.Labels(console.history, wearer_id, watch.id)
    is_repeat = any(label.id == body.id for label in labels.all())
    label = labels.add(**body.model_dump(exclude={"id"}), by=account.name, label_id=body.id)
    if not is_repeat:
        console.audit.note(account.name, "add_label", wearer_id, ", ".join(label.training_labels()))
    return _shown(label)


@router.patch("/{label_id}")
def change_label(
    wearer_id: str,
    label_id: str,
    body: LabelChange,
    found: Found,
    account: Supervisor,
    console: Shared,
) -> Label:
    """Change the fields that are given. `answers` replaces all of them. Supervisor."""
    _, watch = found
    _check_within(watch, body)
    labels = stored.Labels(console.history, wearer_id, watch.id)
    old, new = labels.change(label_id, account.name, **body.model_dump(exclude_unset=True))
    if new != old:
        detail = f"{_described(old)} → {_described(new)}"
        console.audit.note(account.name, "change_label", wearer_id, detail)
    return _shown(new)


@router.delete("/{label_id}", status_code=204)
def remove_label(
    wearer_id: str, label_id: str, found: Found, account: Supervisor, console: Shared
) -> None:
    """Supervisor."""
    old = stored.Labels(console.history, wearer_id, found[1].id).remove(label_id)
    console.audit.note(account.name, "remove_label", wearer_id, f"{label_id}: {_described(old)}")


def _check_within(watch: RecordedWatch, body: LabelChange) -> None:
    if body.start_s >= watch.duration_s or ("end_s" in body.model_fields_set and body.end_s <= 0):
        raise BuddylineError(
            f"The stretch lies outside the watch, which has {watch.duration_s:g} s."
        )


def _described(label: stored.Label) -> str:
    answers = [f"{scale} {answer}" for scale, answer in label.answers.items()]
    parts = [f"{label.start_s:g} to {label.end_s:g} s", label.code, *answers, label.note]
    return ", ".join(filter(None, parts))


def _shown(label: stored.Label) -> Label:
    return Label(**msgspec.structs.asdict(label), names=label.training_labels())
