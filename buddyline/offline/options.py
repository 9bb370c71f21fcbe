"""The options of `analyze`, checked once for the command and for the Python function."""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from buddyline.dives import PLAN
from buddyline.errors import BuddylineError
from buddyline.inference.folders import find_versions, model_names
from buddyline.readers import ReadOptions, Recording
from buddyline.readers.segments import SegmentList
from buddyline.risk_limits import check_limits
from buddyline.settings import Settings, load_settings
from buddyline.stage.service import shipped_model_folders
from buddyline.stage.wearer import check_clothing, describe_wearer
from buddyline.v1.header_pb2 import Wearer


@dataclass(frozen=True)
class BatchOptions:
    """How every recording of a batch is read and analysed."""

    wearer: Wearer
    """Without a placement, each recording takes the one that its format implies, or the chest."""
    read: ReadOptions = field(default_factory=ReadOptions)
    offsets_s: Mapping[str, float] = field(default_factory=dict)
    segments: SegmentList | None = None
    methods: Mapping[str, str] = field(default_factory=dict)
    model_folders: tuple[Path, ...] = ()
    quiet: bool = True
    not_given: tuple[str, ...] = ()
    """Those of `profile`, `placement` and `age` that nobody has stated."""

    @classmethod
    def parse(
        cls,
        read: ReadOptions,
        *,
        profile: str | None,
        placement: str | None,
        age: float | None,
        offsets: Mapping[str, str],
        segments: SegmentList | None,
        methods: Mapping[str, str],
        folders: Sequence[Path],
        models: Mapping[str, str],
        wearer_id: str | None,
        quiet: bool,
        clothing: str | None = None,
        acclimatised: bool | None = None,
        planned_depth_m: float | None = None,
        planned_dive_s: float | None = None,
    ) -> "BatchOptions":
        """Options count first, then the enrolment of `wearer_id`, then the defaults."""
        settings = load_settings()
        wearer, is_enrolled = _find_wearer(wearer_id, settings)
        wearer.MergeFrom(
            describe_wearer(
                profile or wearer.profile,
                placement or wearer.placement,
                wearer.age_years if age is None else age,
            )
        )
        if not (placement or is_enrolled):
            wearer.placement = ""
        if clothing is not None:
            wearer.clothing = check_clothing(clothing)
        if acclimatised is not None:
            wearer.acclimatised = acclimatised
        plan = zip(PLAN, (planned_depth_m, planned_dive_s), strict=True)
        limits = {name: value for name, value in plan if value is not None}
        check_limits(limits)
        wearer.limits.update(limits)
        wearer.models.update(models)
        _check_models(wearer, folders, settings.own_models)
        details = {"profile": profile, "placement": placement, "age": age}
        not_given = () if is_enrolled else tuple(name for name in details if not details[name])
        every_folder = (*folders, settings.own_models)
        offsets_s = _seconds(offsets)
        return cls(wearer, read, offsets_s, segments, methods, every_folder, quiet, not_given)

    def wearer_of(self, recording: Recording) -> Wearer:
        """The details with which this recording is analysed."""
        wearer = Wearer(placement=recording.placement or "chest")
        wearer.MergeFrom(self.wearer)
        return wearer

    def assumed_of(self, recording: Recording) -> list[str]:
        """What neither the user nor the file has said, so that a default stands in for it."""
        assumed = [
            name for name in self.not_given if name != "placement" or not recording.placement
        ]
        has_no_zone = recording.start_us is not None and recording.local_clock
        return assumed + ["timezone"] * has_no_zone


def _find_wearer(wearer_id: str | None, settings: Settings) -> tuple[Wearer, bool]:
    """Their details, and whether these are the registry's.

    While that is down, they are the defaults with the wearer's personal models.
    """
    wearer = describe_wearer()
    if not wearer_id:
        return wearer, False
    from buddyline.store.registry import Registry

    try:
        return Registry(settings).wearer(wearer_id).header(None).wearer, True
    except BuddylineError as error:
        for name in model_names([settings.own_models]):
            if name.startswith("personal.") and name.split(".", 2)[2:] == [wearer_id]:
                wearer.models[name.split(".")[1]] = name
        if not wearer.models:
            raise
        print(f"Using only the personal models of {wearer_id}. {error}", file=sys.stderr)
        return wearer, False


def _check_models(wearer: Wearer, given: Sequence[Path], own: Path) -> None:
    """A model that is not found would only degrade the results, so it is refused here."""
    for folder in given:
        if not any(find_versions([folder], name) for name in model_names([folder])):
            raise BuddylineError(f"{folder} holds no model, as NAME/VERSION/model.onnx.")
    shipped = shipped_model_folders()
    for replaced, name in wearer.models.items():
        if not find_versions([*given, own, *shipped], name):
            raise BuddylineError(f"The model {name} was not found. Give its folder with --models.")
        known = model_names(shipped)
        if replaced not in known and not name.startswith("personal."):
            raise BuddylineError(f"No model is called {replaced}. There are: {', '.join(known)}.")


def _seconds(offsets: Mapping[str, str]) -> dict[str, float]:
    try:
        offsets_s = {name: float(text) for name, text in offsets.items()}
    except ValueError:
        offsets_s = {"": math.nan}
    if not all(abs(seconds) < 1e10 for seconds in offsets_s.values()):
        raise BuddylineError("--offset takes seconds, as in --offset strap.csv=-1.5.")
    return offsets_s
