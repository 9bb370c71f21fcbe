"""Asks the beat network, and picks beats from its probabilities."""

from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit
from buddyline.stage.requests import SIDE_BY_SIDE, Asking, Request

from .features import beat_features, new_feature_memory
from .window import SEARCH_FROM, Floats


class Models(NamedTuple):
    """The heart's models. Only `beats` is on the model server; the others run in the service."""

    beats: str = "beats"
    """Empty for the classical detector."""
    kinds: str = "beat_kinds"
    fibrillation: str = "fibrillation"
    rhythm: str = "rhythm"


MODELS = {
    "network": Models(),
    "held_out": Models(beats="beats_held_out"),
    "classical": Models(beats=""),
}
"""By method. The scores are taken with `held_out`, whose beat network has not seen everyone."""
STATE_SIZE = 4924
_ROWS = 50
_FIRST_ROW = 32  # Of the last two seconds' rows, this one describes the sample `SEARCH_FROM`.
_BEAT_MASS = 2 * np.sqrt(2 * np.pi)  # The network marks a beat with a Gaussian of two rows.
_SETTLING_S = 3
RECOVERY_S = 12
"""This long after it has taken over again, the network answers as if it had never been away."""
_TOLERANCE = np.interp(np.arange(-8, 9), (-9, -4, 0, 4, 9), (0, 6, 6.8, 6, 0))


class NetworkState(msgspec.Struct):
    """What the network and its features carry from one step to the next."""

    features: NDArray[np.float64] = msgspec.field(default_factory=new_feature_memory)
    layers: Floats | None = None
    last_second: Floats = msgspec.field(default_factory=lambda: np.zeros(_ROWS, np.float32))
    settling_s: int = 0
    """After an outage, the seconds until the network has seen enough to take over again."""


class Opinion(msgspec.Struct, frozen=True, gc=False):
    """The network's view of one second."""

    beat: Floats
    """The probabilities of a beat over its last two seconds of output."""
    chaos: float
    version: int


def ask_network(state: NetworkState, model: str, ecg_mv: Floats) -> Asking[list[Opinion | None]]:
    """Give an opinion for each whole second of ECG, or `None` where the network has none."""
    yield SIDE_BY_SIDE
    features = beat_features(ecg_mv, state.features)
    seconds = len(features) // (2 * _ROWS)
    layers = np.zeros((1, STATE_SIZE), np.float32) if state.layers is None else state.layers
    answer = yield Request(model, {"features": features[None], "state": layers})
    if answer is None:
        state.layers = None
        state.settling_s = _SETTLING_S
        return [None] * seconds
    beat = np.concatenate((state.last_second, answer.outputs["beat"][0]))
    chaos = answer.outputs["chaos"][0].tolist()
    state.layers = answer.outputs["next_state"]
    state.last_second = beat[-_ROWS:]
    settling_s = state.settling_s
    state.settling_s = max(0, state.settling_s - seconds)
    return [
        Opinion(
            beat[at * _ROWS : (at + 2) * _ROWS], sum(chaos[at * 5 : at * 5 + 5]) / 5, answer.version
        )
        if at >= settling_s
        else None
        for at in range(seconds)
    ]


@jit("Tuple((float64[:, ::1], float64))(float32[::1], float64)")
def network_beats(beat: Floats, mass: float) -> tuple[NDArray[np.float64], float]:
    """Give the (sample, confidence, mass) of each beat in the search range, and the mass after it.

    Mass is the running sum of probability, in beats. Its rise between two certain beats counts
    those between them, even where the network cannot say just when they fell.
    """
    near = np.zeros(len(beat))
    for row in range(_FIRST_ROW - 10, _FIRST_ROW + _ROWS + 10):
        for offset in range(-8, 9):
            near[row] += beat[row + offset] * _TOLERANCE[offset + 8]
    found = np.empty((8, 3))
    count = 0
    for row in range(_FIRST_ROW, _FIRST_ROW + _ROWS):
        mass += beat[row] / _BEAT_MASS
        if not near[row - 10 : row].max() < near[row] >= near[row : row + 11].max():
            continue
        around = beat[row - 7 : row + 8]
        share = around.sum() / _BEAT_MASS
        # A sharp bump may be a beat or not. A wide one is a beat whose time is in doubt, and much
        # of its mass lies further out.
        if share + 4 * max(0.0, share - around.max()) > 0.42:
            found[count, 0] = SEARCH_FROM + 4 * (row - _FIRST_ROW)
            sharp = 0.0
            for offset in range(-4, 5):
                sharp += beat[row + offset] * (5 - abs(offset))
            found[count, 1] = min(1.0, sharp / 16.5)
            found[count, 2] = mass + beat[row + 1 : row + 7].sum() / _BEAT_MASS
            count += 1
    return found[:count], mass
