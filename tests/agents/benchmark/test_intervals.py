import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binomtest

from softsplit.agents.benchmark.reports.intervals import share_interval


@pytest.mark.parametrize(("made", "count"), [(0, 25), (12, 30), (39, 40), (40, 40)])
def test_equal_savings_that_are_made_or_missed_give_clopper_pearson(made, count):
    gained = 100.0 * (np.arange(count) < made)
    expected = binomtest(made, count).proportion_ci()
    assert share_interval(gained, np.full(count, 100.0), np.arange(count), 0) == pytest.approx(expected, abs=0.02)


def test_episodes_of_one_point_count_as_one_draw():
    gained = 100.0 * (np.arange(30) < 12)
    once = share_interval(gained, np.full(30, 100.0), np.arange(30), 0)
    assert share_interval(np.tile(gained, 9), np.full(270, 100.0), np.arange(270) % 30, 0) == pytest.approx(once)


@pytest.mark.parametrize("paired", [False, True])
def test_rare_dear_mistakes_are_covered(paired):
    """Savings as skewed as a grid's, of which a policy misses 3 %."""
    random = np.random.default_rng(0)
    truth = -0.03 if paired else 0.97
    covered = 0
    for _ in range(150):
        possible = random.lognormal(8, 1.2, 60)
        missed = possible * (random.random(60) < 0.03)
        low, high = share_interval(-missed if paired else possible - missed, possible, np.arange(60), 0, paired=paired)
        covered += low <= truth <= high
    assert covered >= 0.9 * 150


def test_a_policy_that_checks_nothing_may_do_harm_that_was_not_seen():
    random = np.random.default_rng(0)
    covered = {False: 0, True: 0}
    for _ in range(100):
        gained = np.where(random.random(100) < 0.02, -250.0, 100.0)
        for may_harm in covered:
            low, high = share_interval(gained, np.full(100, 100.0), np.arange(100), 0, may_harm=may_harm)
            covered[may_harm] += low <= 0.93 <= high
    assert covered[False] < 92 < covered[True]


@settings(max_examples=30)
@given(st.lists(st.tuples(st.floats(1, 1e6), st.floats(-50, 1)), min_size=20, max_size=40), st.booleans())
def test_the_interval_holds_the_estimate_and_mirrors_when_a_pair_is_swapped(episodes, paired):
    possible, share = np.array(episodes).T
    point = np.arange(len(possible))
    low, high = share_interval(share * possible, possible, point, 0, paired=paired)
    assert low - 1e-9 <= share @ possible / possible.sum() <= high + 1e-9
    if paired:
        assert share_interval(-share * possible, possible, point, 0, paired=True) == pytest.approx([-high, -low])
    else:
        assert high <= 1 + 1e-9
