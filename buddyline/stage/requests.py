"""How a stage asks for a model's answer without calling it."""

from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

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


Asking: TypeAlias = Generator[Request, Answer | None, _Result]
"""Code that yields requests. It is sent `None` when there is no answer, and must then degrade."""

Answerer: TypeAlias = Callable[[Sequence[Request]], Sequence[Answer | None]]


def run_together(tasks: Iterable[Asking[None]], answer: Answerer) -> None:
    """Run every task to its end, answering the requests of all waiting tasks in one call."""
    waiting: list[tuple[Asking[None], Answer | None]] = [(task, None) for task in tasks]
    while waiting:
        asking, requests = [], []
        for task, reply in waiting:
            try:
                requests.append(task.send(reply))
            except StopIteration:
                continue
            asking.append(task)
        waiting = list(zip(asking, answer(requests), strict=True)) if asking else []
