"""Lets a stage carry an emergency over into a segment or watch that follows at once."""

import msgspec

from buddyline.v1.header_pb2 import Header

LONGEST_HANDOVER_S = 90
"""After a longer break, what was known of a body says little about it now."""


class Reached(msgspec.Struct, array_like=True):
    """The last second that a state has seen."""

    start_us: int = 0
    """When its watch began, or 0 if nothing follows on from it."""
    through_s: int = 0

    def note(self, header: Header, through_s: int) -> None:
        """Call it at each step."""
        watch = header.watch
        self.start_us = 0 if watch.recording else watch.start_us
        self.through_s = through_s

    def shift_s(self, header: Header, first_s: int | None = None) -> int | None:
        """What to add to the old times to get those of the segment in `header`.

        `None` if that does not follow on: it begins much later, or either is a recording.
        """
        if not self.start_us or header.watch.recording:
            return None
        by_s = round((self.start_us - header.watch.start_us) / 1e6)
        break_s = (header.segment_s if first_s is None else first_s) - self.through_s - by_s
        # Time may go back live, when a device's clock is corrected, and the state still applies. In
        # backfill it means older data, to which it does not.
        earliest_s = -1 if header.backfill else -LONGEST_HANDOVER_S
        return by_s if earliest_s <= break_s <= LONGEST_HANDOVER_S else None
