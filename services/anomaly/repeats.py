"""What repeats in a series and what does not, read from the Sequitur grammar of its SAX words."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .aspects import coarsen
from .sax import NO_WORD, WORDS, sliding_words, spell
from .sequitur import expand, infer_grammar

_WINDOW = 8


class Pattern(NamedTuple):
    """A motif. `start` and `length` place its latest occurrence in the series."""

    start: int
    length: int
    occurrences: int
    words: str


class Repeats:
    """The grammar of a series' last `most_words` words, each of which spans one period."""

    def __init__(self, series: NDArray[np.float32], period: int, most_words: int = 192) -> None:
        self._stride = max(1, round(period / _WINDOW))
        coarse = coarsen(series[-2 * most_words * self._stride :], self._stride)
        words = sliding_words(coarse, _WINDOW)[0]
        # A run of one word counts once, or every smooth stretch would be a motif.
        starts = np.flatnonzero(np.diff(words, prepend=-2))[-most_words:]
        # Each gap gets a word of its own, so that no rule spans it.
        terminals = np.where(words[starts] == NO_WORD, WORDS + starts, words[starts])
        self._words, self._covered = expand(infer_grammar(terminals.tolist()))
        self._starts = len(series) - (len(coarse) - np.append(starts, len(words))) * self._stride
        changes = [0] * (len(starts) + 1)
        for stretches in self._covered.values():
            for stretch in stretches:
                changes[stretch.start] += 1
                changes[stretch.stop] -= 1
        self._counts = np.cumsum(changes[:-1])

    def density(self, start: int, stop: int) -> float | None:
        """How many rules cover the words centred in this stretch, over the mean for all words."""
        half = _WINDOW * self._stride // 2
        first, last = np.searchsorted(self._starts[1:], [start - half, stop - half], "right")
        counts = self._counts[first : last + 1]
        if len(counts) == 0 or not self._covered:
            return None
        return float(counts.mean() / self._counts.mean())

    def motif(self) -> Pattern | None:
        """The rule that saves the most words, if anything repeats."""
        if not self._covered:
            return None
        stretches = max(self._covered.values(), key=lambda s: (len(s) - 1) * (len(s[0]) - 1))
        latest = stretches[-1]
        start = int(self._starts[latest.start])
        length = int(self._starts[latest.stop]) - start + (_WINDOW - 1) * self._stride
        words = " ".join(spell(word) for word in self._words[latest.start : latest.stop])
        return Pattern(start, length, len(stretches), words)
