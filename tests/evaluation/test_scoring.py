import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from buddyline.errors import BuddylineError
from buddyline.evaluation.capture import Capture
from buddyline.evaluation.scores import errors, match_events, pooled, rate_per_min
from buddyline.evaluation.splits import person_folds
from buddyline.evaluation.table import Table
from buddyline.stage.requests import Answer, Request

NAN = math.nan


def test_a_missing_estimate_lowers_coverage_and_a_missing_reference_does_not():
    assert errors([63, 56, NAN, 99], [60, 60, 60, NAN]) == (3.5, math.sqrt(12.5), 2 / 3)


def test_no_estimates_give_no_error_rather_than_a_perfect_one():
    score = errors([NAN], [60])

    assert math.isnan(score.mae)
    assert score.coverage == 0


def test_series_of_different_lengths_are_refused():
    with pytest.raises(BuddylineError, match="Align"):
        errors([60], [60, 61])


def test_a_beat_found_twice_is_one_hit_and_one_false_alarm():
    matches = match_events([0.95, 1.05, 2.2, 3.0], [1.0, 2.0, 3.0])

    assert matches == (2, 2, 1)
    assert (matches.sensitivity, matches.precision, matches.f1) == (2 / 3, 1 / 2, 4 / 7)
    assert pooled([matches, matches]) == (4, 4, 2)


def test_the_rate_is_60_over_the_mean_interval_in_the_window():
    rates = rate_per_min([0.0, 1.0, 1.5, 2.5], [0.5, 3.0, 10.0, 12.0])

    np.testing.assert_allclose(rates, [NAN, 72, 80, NAN])


@given(st.lists(st.integers(0, 8)).filter(lambda p: len(set(p)) > 1), st.integers(2, 6))
def test_everyone_is_tested_once_and_never_while_trained_on(people, folds):
    people = np.array(people)
    splits = list(person_folds(people, folds))

    assert (sum(test.astype(int) for _, test in splits) == 1).all()
    for train, test in splits:
        assert train.any()
        assert set(people[train]).isdisjoint(people[test])


def test_one_person_cannot_be_split():
    with pytest.raises(BuddylineError, match="two people"):
        list(person_folds(["ada"] * 9))


def test_a_table_prints_counts_scores_and_holes():
    table = Table("Beats", ("Method", "N", "F1"), [("a|b", np.int64(3), 0.5), ("c", None, NAN)])

    assert table.markdown().splitlines()[2:] == [
        "| Method | N   | F1    |",
        "| ------ | --- | ----- |",
        "| a\\|b   | 3   | 0.500 |",
        "| c      | -   | -     |",
    ]


def test_a_capture_leads_from_each_row_back_to_its_features():
    capture = Capture({"mine": (2,)}, lambda requests: [Answer({}, 99) for _ in requests])
    names = ("mine", "other", "mine")

    first, other, last = capture.answer(
        [Request(name, {"features": np.full((1, 1), at)}) for at, name in enumerate(names)]
    )
    features = capture.features([{"v": last.version}, {}, {"v": first.version}], "v")

    assert other.version == 99
    np.testing.assert_array_equal(features, [[2], [NAN], [0]])
