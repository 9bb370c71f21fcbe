"""Answers requests in this process, from each model's ONNX copy."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from buddyline.inference.batching import answer_in_batches
from buddyline.inference.folders import ModelVersion, find_versions
from buddyline.logs import log
from buddyline.stage.requests import Answer, Request

if TYPE_CHECKING:
    from buddyline.inference.onnx_model import OnnxModel

RESCAN_S = 2.0


@dataclass
class _Known:
    scanned_s: float = float("-inf")
    versions: list[ModelVersion] = field(default_factory=list)
    loaded: "dict[ModelVersion, OnnxModel | None]" = field(default_factory=dict)
    reported: bool = False


class LocalModels:
    """Runs the highest version of each model that loads, from any of `folders`.

    Among equal numbers the earlier folder leads. A new or removed version takes effect within
    `RESCAN_S`. Use it from one thread at a time.
    """

    def __init__(
        self, folders: Sequence[Path], *, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._folders = tuple(folders)
        self._clock = clock
        self._known: dict[str, _Known] = {}

    def answer(self, requests: Sequence[Request]) -> list[Answer | None]:
        """Answer each request, or give `None` where its model is unknown or fails."""
        return answer_in_batches(requests, self.call)

    def call(self, batch: Request) -> Answer | None:
        """Run one float32 batch."""
        known = self._scanned(batch.model)
        for version in known.versions:
            if version not in known.loaded:
                known.loaded[version] = _load(version)
            if model := known.loaded[version]:
                try:
                    return Answer(model.run(batch.inputs), version.number)
                except Exception as error:  # noqa: BLE001 - ONNX Runtime has no base error
                    if not known.reported:
                        log.error(f"{version.path} cannot answer", cause=str(error))
                    known.reported = True
                    return None
        return None

    def versions(self, name: str) -> list[ModelVersion]:
        """List the versions of a model, highest first."""
        return self._scanned(name).versions

    def close(self) -> None:
        """Free the loaded models."""
        self._known.clear()

    def _scanned(self, name: str) -> _Known:
        known = self._known.get(name) or _Known()
        now_s = self._clock()
        if now_s - known.scanned_s >= RESCAN_S:
            versions = find_versions(self._folders, name)
            if versions != known.versions:
                known = _Known(versions=versions)
            known.scanned_s = now_s
            self._known[name] = known
        return known


def _load(version: ModelVersion) -> "OnnxModel | None":
    from buddyline.inference.onnx_model import OnnxModel

    try:
        return OnnxModel(version.path)
    except Exception as error:  # noqa: BLE001 - ONNX Runtime has no base error
        log.error(f"Skipping {version.path}, which does not load", cause=str(error))
        return None
