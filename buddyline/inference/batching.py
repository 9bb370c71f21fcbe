"""Joins many wearers' requests into one call per model, and splits the result again."""

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise

import numpy as np

from buddyline.logs import log
from buddyline.stage.requests import Answer, Request


def answer_in_batches(
    requests: Sequence[Request], call: Callable[[Request], Answer | None]
) -> list[Answer | None]:
    """Make one float32 `call` for each model and set of shapes; answers keep the requests' order.

    A malformed request gets `None` and leaves the others alone.
    """
    groups: dict[object, list[int]] = {}
    for index, request in enumerate(requests):
        key: list[object] = [request.model]
        lengths = set()
        for name in sorted(request.inputs):
            shape = request.inputs[name].shape
            key += name, shape[1:]
            lengths.add(shape[:1])
        if len(lengths) != 1 or () in lengths:
            log.error("A request has no batch axis that all inputs share", model=request.model)
        else:
            groups.setdefault(tuple(key), []).append(index)

    answers: list[Answer | None] = [None] * len(requests)
    for indexes in groups.values():
        group = [requests[index] for index in indexes]
        for index, answer in zip(indexes, _answer_group(group, call), strict=False):
            answers[index] = answer
    return answers


def _answer_group(
    requests: list[Request], call: Callable[[Request], Answer | None]
) -> list[Answer]:
    """An answer for each request, or none at all."""
    model = requests[0].model
    names = list(requests[0].inputs)
    inputs = {
        name: np.concatenate([request.inputs[name] for request in requests], dtype=np.float32)
        for name in names
    }
    if (whole := call(Request(model, inputs))) is None:
        return []
    if any(array.shape[:1] != inputs[names[0]].shape[:1] for array in whole.outputs.values()):
        log.error("A model does not give one output row per input row", model=model)
        return []
    edges = [0, *accumulate(len(request.inputs[names[0]]) for request in requests)]
    answers = [Answer({}, whole.version) for _ in requests]
    for name, array in whole.outputs.items():
        for answer, (start, stop) in zip(answers, pairwise(edges), strict=True):
            # A copy, so that a slice kept in one wearer's state does not pin the whole batch.
            answer.outputs[name] = array[start:stop].copy()
    return answers
