"""The one form that every method of a task has, and how a step's questions reach the models."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from typing import Any, Generic, TypeVar

import numpy as np

from buddyline.stage.requests import Asking, Request

from .activity_features import activity_features
from .pose import SuitWindow, pose_features
from .posture import Posture, Seen, follow
from .stroke_features import stroke_features
from .window import Floats

_Input = TypeVar("_Input")


@dataclass(frozen=True)
class Method(Generic[_Input]):
    """Features, and the models that read them. Each model's name is the task's plus a suffix."""

    features: Callable[[_Input], Floats]
    suffixes: tuple[str, ...] = ("",)


@dataclass(frozen=True)
class ActivityMethod:
    """The same for activity, where a method also has its own memory."""

    features: Callable[[Posture, Floats], Floats]
    """It runs ahead of `follow`, so the two must share no memory."""
    follow: Callable[[Posture, Floats, Floats], Seen]
    suffixes: tuple[str, ...] = ("",)


ACTIVITY = ActivityMethod(lambda _, samples: activity_features(samples), follow)
_ACTIVITY_HAPT = replace(ACTIVITY, suffixes=("_hapt",))
STROKE: Method[Floats] = Method(stroke_features)
POSE: Method[SuitWindow] = Method(pose_features)
_ALTERNATIVES = {"activity": "seafarer", "stroke": "thesis", "pose": "diver"}


def alternative(task: str, name: str | None) -> Any:
    """Another method by name, mostly a paper's, or `None` for the task's default."""
    if name in (None, "trained"):
        return None
    if (task, name) == ("activity", "hapt"):
        return _ACTIVITY_HAPT
    return import_module(f".alternatives.{_ALTERNATIVES[task]}", __package__).METHODS[name]


@dataclass(slots=True)
class Question:
    """One second's features. `ask` fills in the rest, unless a model does not answer."""

    models: tuple[str, ...]
    features: Floats
    answer: Floats | None = None
    """The outputs of all its models, side by side."""
    names: tuple[str, ...] = ()
    version: int = 0

    @classmethod
    def of(cls, model: str, suffixes: tuple[str, ...], features: Floats) -> "Question":
        """The question for a method's models."""
        return cls(_model_names(model, suffixes), features)


@cache
def _model_names(model: str, suffixes: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(model + suffix for suffix in suffixes)


def ask(questions: Iterable[Question], personal: Mapping[str, str]) -> Asking[None]:
    """Answer a step's questions with one request for each model."""
    groups: dict[tuple[str, ...], list[Question]] = {}
    for question in questions:
        groups.setdefault(question.models, []).append(question)
    for models, group in groups.items():
        inputs = {"features": np.array([question.features for question in group])}
        columns = []
        for model in models:
            reply = yield Request(personal.get(model, model), inputs)
            if reply is None:
                break
            names = tuple(sorted(reply.outputs))
            columns += [reply.outputs[name] for name in names]
        else:
            answers = np.concatenate(columns, axis=1, dtype=np.float32)
            assert reply is not None
            for index, question in enumerate(group):
                question.answer = answers[index]
                question.names = names
                question.version = reply.version
