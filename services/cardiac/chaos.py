"""Decides whether a second of ECG is fast and wide, or chaotic."""

import msgspec

from buddyline.stage.requests import Asking, Request

from .classical import looks_like_fibrillation
from .features import ECG_HZ
from .network import Opinion
from .shapes import describe_window
from .window import MISSING, Window

SUSPECT = 0.1
_BEGINS = 0.7
_GOES_ON = 0.2
"""For the beat network's own output, which learnt from imitations."""
_FIBRILLATES = 0.8
_STILL_FIBRILLATES = 0.4
_AGREES = 0.15
_STILL_AGREES = 0.05
"""The fibrillation network, which learnt from patients and from noise, must agree this far."""
_NO_PULSE = 0.6


class Chaos(msgspec.Struct, frozen=True, gc=False):
    is_chaotic: bool = False
    is_pulseless: bool = False
    """Whatever passes for beats in it gives no rate."""
    ventricular: float = 0.0
    """The probability of a ventricular tachycardia or fibrillation."""


def judge_chaos(
    window: Window,
    opinion: Opinion | None,
    model: str,
    *,
    was_chaotic: bool,
    is_odd: bool,
    is_misled: bool,
) -> Asking[Chaos]:
    """The fibrillation network is asked only if something is amiss, or the second `is_odd`.

    After saturation the classical test `is_misled`.
    """
    if is_misled:
        chaos = 0.0
    elif opinion is None:
        arrived_mv = window.ecg_mv[window.blind != MISSING] if window.has_gap else window.ecg_mv
        chaos = float(len(arrived_mv) >= 1.5 * ECG_HZ and looks_like_fibrillation(arrived_mv))
    else:
        chaos = opinion.chaos
    if not (was_chaotic or is_odd or chaos > SUSPECT):
        return Chaos()
    is_flagged = chaos > (_GOES_ON if was_chaotic else _BEGINS)
    answer = yield Request(model, {"waves": describe_window(window.ecg_mv)[None]})
    if answer is None:
        return Chaos(is_flagged)
    organised, _, fibrillation = answer.outputs["probabilities"][0].tolist()
    is_chaotic = fibrillation > (_STILL_FIBRILLATES if was_chaotic else _FIBRILLATES) or (
        is_flagged and 1 - organised > (_STILL_AGREES if was_chaotic else _AGREES)
    )
    return Chaos(is_chaotic, is_chaotic and fibrillation > _NO_PULSE, 1 - organised)
