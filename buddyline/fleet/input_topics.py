"""A stage's input topics in both lanes, and which of them the next fetch leaves out."""

from collections.abc import Sequence
from contextlib import suppress
from math import inf
from typing import Any, NamedTuple

from aiokafka import TopicPartition
from google.protobuf.message import DecodeError

from buddyline.fleet import metrics
from buddyline.kafka.fetcher import Fetch
from buddyline.stage.streams import STREAMS, stream_in, topic

MAX_LEAD_S = 10.0
"""No topic is read further ahead than this of a sibling that is catching up. The rest waits in
Kafka, where it takes no memory."""
ALIVE_S = 10.0
"""A topic that has brought nothing for this long, and has no lag, is not waited for."""
BACKFILL_LOOK_S = 1.0
BACKFILL_QUIET_S = 10.0
"""Each partition in a fetch costs both ends, so backfill that has long been quiet is only looked
at this often."""


class _Reached(NamedTuple):
    received_s: float
    """When the gateway received the frame behind the last record read."""
    read_at: float


_NOWHERE = _Reached(0.0, -inf)


class InputTopics:
    """Give it every fetch, through `review`.

    A stage that `judges_on_arrival` waits only for what is already in Kafka, so that a slow service
    hides no emergency in another's results.
    """

    def __init__(self, inputs: Sequence[str], *, judges_on_arrival: bool) -> None:
        self._live = [topic(stream) for stream in inputs]
        self._backfill = [topic(stream, backfill=True) for stream in inputs]
        self._only_backfill = set(self._backfill) - set(self._live)
        self.topics = sorted({*self._live, *self._backfill, topic("commands")})
        self._alive_s = 0.0 if judges_on_arrival else ALIVE_S
        self._reached: dict[TopicPartition, _Reached] = {}
        self._backfill_seen_at = self._backfill_asked_at = -inf

    def is_caught_up(self, fetch: Fetch, number: int) -> bool:
        """Whether a partition's live lane is known to have no lag."""
        return all(fetch.lag.get(TopicPartition(name, number)) == 0 for name in self._live)

    def review(self, fetch: Fetch, now: float) -> set[TopicPartition]:
        """Report the lag, and return the partitions that the next fetch should skip."""
        for tp, records in fetch.records.items():
            self._reached[tp] = _Reached(_received_s(tp.topic, records[-1]), now)
            if tp.topic in self._only_backfill:
                self._backfill_seen_at = now
        skipped: set[TopicPartition] = set()
        for lane, names in (("live", self._live), ("backfill", self._backfill)):
            lags = {tp: lag for tp, lag in fetch.lag.items() if tp.topic in names}
            metrics.LAG.labels(lane).set(sum(filter(None, lags.values())))
            skipped |= self._ahead(lags, now)
        is_quiet = now - self._backfill_seen_at > BACKFILL_QUIET_S
        if is_quiet and now - self._backfill_asked_at < BACKFILL_LOOK_S:
            return skipped | {tp for tp in fetch.lag if tp.topic in self._only_backfill}
        self._backfill_asked_at = now
        return skipped

    def _ahead(self, lags: dict[TopicPartition, int | None], now: float) -> set[TopicPartition]:
        reached = {tp: self._reached.get(tp, _NOWHERE) for tp in lags}
        limits_s: dict[int, float] = {}
        for tp, (received_s, read_at) in reached.items():
            if lags[tp] or now - read_at < self._alive_s:
                limit_s = received_s + MAX_LEAD_S
                limits_s[tp.partition] = min(limit_s, limits_s.get(tp.partition, inf))
        return {tp for tp in lags if reached[tp].received_s > limits_s.get(tp.partition, inf)}


def _received_s(name: str, record: Any) -> float:
    with suppress(DecodeError):
        if (
            received_us := STREAMS[stream_in(name)]
            .FromString(record.value or b"")
            .header.received_us
        ):
            return received_us / 1e6
    return float(record.timestamp / 1e3)
