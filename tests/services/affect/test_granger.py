import numpy as np
import pytest
from buddyline.services.affect.granger import LAGS, granger_test
from statsmodels.tsa.stattools import grangercausalitytests


@pytest.mark.parametrize("coupling", [0, 0.2, 1])
@pytest.mark.parametrize("length", [40, 200])
def test_f_and_p_equal_those_of_statsmodels(coupling, length):
    cause, noise = np.random.default_rng(length).normal(size=(2, length))
    effect = 800 + noise + coupling * np.roll(cause, 2)

    expected = grangercausalitytests(np.column_stack([effect, cause]), [LAGS])[LAGS][0]["ssr_ftest"]

    assert granger_test(cause, effect) == pytest.approx(expected[:2], rel=1e-6)


def test_across_a_gap_the_cause_is_found_and_the_reverse_only_as_often_as_chance():
    causes, noise = np.random.default_rng(0).normal(size=(2, 400, 100))
    effects = noise + np.roll(causes, 1, axis=1)
    effects[:, 40:45] = np.nan

    forwards = np.array([p for _, p in map(granger_test, causes, effects)])
    backwards = np.array([p for _, p in map(granger_test, effects, causes)])

    assert (forwards < 0.05).all()
    assert 0.02 < (backwards < 0.05).mean() < 0.08


def test_short_or_constant_series_give_no_result():
    noise = np.random.default_rng(0).normal(size=60)

    assert granger_test(noise[:20], noise[20:40]) is None
    assert granger_test(noise, np.full(60, 800.0)) is None
    assert granger_test(np.zeros(60), noise) is None
