"""All that the risk stage remembers of one wearer."""

import msgspec

from buddyline.v1.risk_pb2 import RiskResult

from .baseline import Learner
from .book import Book
from .buddies import Pair
from .conditions import Press
from .dive_log import DiveLog
from .hard_limits import StreamLimits
from .outage import PlatformState
from .presence import Presence
from .scoring import Scorer
from .whereabouts import Whereabouts


class RiskState(msgspec.Struct):
    book: Book = msgspec.field(default_factory=Book)
    presence: Presence = msgspec.field(default_factory=Presence)
    hard_limits: dict[str, StreamLimits] = msgspec.field(default_factory=dict, name="lanes")
    """By stream. `name` is its key in stored snapshots."""
    presses: list[Press] = []
    scorer: Scorer | None = None
    learner: Learner = msgspec.field(default_factory=Learner)
    learner_watch_id: str = ""
    result: RiskResult | None = None
    """The newest scored second of the newest watch."""
    data_us: int = 0
    """When the gateway received the frame behind it."""
    ticks_unscored: int = 0
    blind_since_us: int = 0
    clock_result_us: int = 0
    status_us: int = 0
    shown: tuple[str, str] = ("", "")
    """The presence and level in the last status."""
    notice: PlatformState | None = None
    last_scorer: Scorer | None = None
    """That of the segment before, until the next one begins."""
    whereabouts: Whereabouts | None = None
    dive_log: DiveLog | None = None
    pair: Pair | None = None
