"""Collects what a stage sends to a model, so that it is trained on what it will be asked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from buddyline.stage.requests import Answer, Answerer, Request
from buddyline.tables.rows import Row


@dataclass
class Capture:
    """Stands in for some models, and passes other requests on.

    Its answers are indifferent, and their version is the request's number. So a result's model
    version leads back to the features behind it.
    """

    shapes: Mapping[str, tuple[int, ...]]
    """The shape of one row of `probabilities`, for each model to stand in for."""
    others: Answerer
    asked: list[NDArray[Any]] = field(default_factory=list)

    def answer(self, requests: Sequence[Request]) -> list[Answer | None]:
        """Pass this to a pipeline as its `answer`."""
        passed = iter(self.others([r for r in requests if r.model not in self.shapes]))
        return [self._keep(r) if r.model in self.shapes else next(passed) for r in requests]

    def features(self, rows: Sequence[Row], version_column: str) -> NDArray[np.float32]:
        """The features behind each row, NaN where the stage did not ask. It must have asked."""
        numbers = np.array([row.get(version_column, -1) for row in rows], np.int64)
        found = np.full((len(rows), *self.asked[numbers.max()].shape), np.nan, np.float32)
        found[numbers >= 0] = [self.asked[number] for number in numbers[numbers >= 0]]
        return found

    def _keep(self, request: Request) -> Answer:
        self.asked.append(request.inputs["features"][0])
        shape = self.shapes[request.model]
        return Answer({"probabilities": np.full((1, *shape), 1 / shape[-1])}, len(self.asked) - 1)
