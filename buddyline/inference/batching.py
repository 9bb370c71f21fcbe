"""Joins many wearers' requests into one call per model, and splits the result again."""

import logging
from collections.abc import Callable, Sequence

import numpy as np

from buddyline.stage.requests import Answer, Request

_log = logging.getLogger(__name__)


def answer_in_batches(
    requests: Sequence[Request], call: Callable[[Request], Answer | None]
) -> list[Answer | None]:
    """Make one float32 `call` for each model and set of shapes; answers keep the requests' order.

    A malformed request gets `None` and leaves the others alone.
    """
    groups: dict[object, list[tuple[int, int]]] = {}
    for index, request in enumerate(requests):
        lengths = {array.shape[:1] for array in request.inputs.values()}
        if len(lengths) != 1 or () in lengths:
            _log.error("A request for %r has no batch axis that all inputs share.", request.model)
            continue
        shapes = frozenset((name, array.shape[1:]) for name, array in request.inputs.items())
        groups.setdefault((request.model, shapes), []).append((index, lengths.pop()[0]))

    answers: list[Answer | None] = [None] * len(requests)
    for members in groups.values():
        whole = call(_joined([requests[index] for index, _ in members]))
        if whole is None:
            continue
        total = sum(rows for _, rows in members)
        if any(array.shape[:1] != (total,) for array in whole.outputs.values()):
            _log.error(
                "%r does not give one output row per input row.", requests[members[0][0]].model
            )
            continue
        start = 0
        for index, rows in members:
            # Copies, so that a slice kept in one wearer's state does not pin the whole batch.
            outputs = {
                name: array[start : start + rows].copy() for name, array in whole.outputs.items()
            }
            answers[index] = Answer(outputs, whole.version)
            start += rows
    return answers


def _joined(requests: list[Request]) -> Request:
    inputs = {
        name: np.concatenate([request.inputs[name] for request in requests], dtype=np.float32)
        for name in requests[0].inputs
    }
    return Request(requests[0].model, inputs)
