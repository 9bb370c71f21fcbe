"""How a stage asks for a model's answer without calling it."""

from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Final, TypeAlias, TypeVar

from numpy.typing import NDArray

_Result = TypeVar("_Result")


@dataclass(frozen=True, slots=True)
class Request:
    """Inputs for a model. Every array has a leading batch axis, of any length."""

    model: str
    inputs: dict[str, NDArray[Any]]


@dataclass(frozen=True, slots=True)
class Answer:
    """A model's outputs for one request, and the version that gave them."""

    outputs: dict[str, NDArray[Any]]
    version: int


Asking: TypeAlias = Generator[Request | None, Answer | None, _Result]
"""Code that yields requests. It is sent `None` when there is no answer, and must then degrade."""

SIDE_BY_SIDE: Final = None
"""Yielding it asks nothing and changes no result. It lets other wearers come as far, so that a
stretch of code runs many times in a row, from the processor's caches. That saves a sixth."""

Answerer: TypeAlias = Callable[[Sequence[Request]], Sequence[Answer | None]]


def run_together(tasks: Iterable[Asking[None]], answer: Answerer) -> None:
    """Run every task to its end, answering the requests of all waiting tasks in one call."""
    turns: list[tuple[Asking[None], Answer | None]] = [(task, None) for task in tasks]
    asking: dict[Asking[None], Request] = {}
    while turns:
        taking = turns
        turns = []
        for task, reply in taking:
            try:
                request = task.send(reply)
            except StopIteration:
                continue
            if request is SIDE_BY_SIDE:
                turns.append((task, None))
            else:
                asking[task] = request
        if asking and not turns:
            turns = list(zip(asking, answer(list(asking.values())), strict=True))
            asking = {}
