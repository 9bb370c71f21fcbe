from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from buddyline.services.anomaly.repeats import Repeats
from buddyline.services.anomaly.sequitur import START, expand, infer_grammar
from hypothesis import given, settings
from hypothesis import strategies as st

phrases = st.lists(st.integers(0, 2), min_size=1, max_size=5)
sequences = st.lists(st.tuples(phrases, st.integers(1, 6)), max_size=15).map(
    lambda parts: [symbol for phrase, times in parts for symbol in phrase * times]
)


@settings(max_examples=150)
@given(sequences)
def test_a_grammar_expands_to_its_input_and_keeps_both_of_sequiturs_rules(sequence):
    grammar = infer_grammar(sequence)

    assert expand(grammar)[0] == sequence
    uses = Counter(symbol for body in grammar.values() for symbol in body)
    assert all(uses[rule] >= 2 and len(grammar[rule]) >= 2 for rule in grammar if rule != START)
    seen = {}
    for rule, body in grammar.items():
        for place, pair in enumerate(pairwise(body)):
            assert seen.setdefault(pair, (rule, place)) in ((rule, place), (rule, place - 1))


def test_nested_repeats_become_nested_rules():
    _, covered = expand(infer_grammar(b"abcdbcabcdbc"))

    assert sorted((len(found), len(found[0])) for found in covered.values()) == [(2, 6), (4, 2)]


def test_few_rules_cover_a_stretch_that_never_repeats():
    series = np.float32(np.sin(2 * np.pi * (np.arange(400) + 0.3) / 16))
    series[240:300] = np.random.default_rng(0).normal(size=60)

    repeats = Repeats(series, period=16)

    assert repeats.density(255, 285) < 0.3 < 1 < repeats.density(100, 200)


def test_a_motif_is_placed_at_its_latest_occurrence():
    rng = np.random.default_rng(1)
    series = np.float32(rng.normal(size=190))
    pattern = rng.normal(size=24)
    for start in (10, 70, 140):
        series[start : start + 24] = pattern

    motif = Repeats(series, period=8).motif()

    assert motif.occurrences == 3
    assert (motif.start, motif.length) == pytest.approx((140, 24), abs=2)
