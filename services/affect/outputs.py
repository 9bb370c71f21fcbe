"""The models that the stage asks, and how it reads their answers.

Every model takes `features` and gives `probabilities`, shaped [batch, scale, label]. They are
all zero for a scale on which the model has not beaten chance with the signals at hand.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from buddyline.stage.requests import Answer, Asking, Request
from buddyline.v1.header_pb2 import Wearer

UNKNOWN = "unknown"
NOT_VALIDATED = "not_validated"
PAD_SCALES = ("pleasure", "arousal", "dominance")
LEVELS = ("low", "neutral", "high")
MOODS = ("unpleasant", "pleasant")
EMOTIONS = ("anger", "anxiety", "disgust", "happiness", "sadness", "surprise")


@dataclass(frozen=True)
class Reply:
    """One wearer's answer, and the name of the model that gave it."""

    model: str
    answer: Answer

    def probability(self) -> float | None:
        """That of the second of two labels."""
        probabilities = self.answer.outputs["probabilities"][0, 0]
        return float(probabilities[1]) if probabilities.any() else None

    def label(self, labels: tuple[str, ...], scale: int = 0) -> str:
        """The likeliest label."""
        probabilities = self.answer.outputs["probabilities"][0, scale]
        return labels[probabilities.argmax()] if probabilities.any() else UNKNOWN


def ask(model: str, features: NDArray[np.float32], wearer: Wearer) -> Asking[Reply | None]:
    """Ask the wearer's personal model, and the shared one if that does not answer."""
    for name in dict.fromkeys((wearer.models.get(model, model), model)):
        if answer := (yield Request(name, {"features": features[None]})):
            return Reply(name, answer)
    return None
