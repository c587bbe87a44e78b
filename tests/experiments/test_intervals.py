"""The intervals, against tables of Student's t and against samples whose truth is known."""

from math import sqrt
from random import Random
from statistics import stdev

import pytest

from relayd.experiments.intervals import mean_of, ratio_of


@pytest.mark.parametrize(
    ("count", "t"), [(2, 12.706), (3, 4.303), (4, 3.182), (5, 2.776), (10, 2.262), (31, 2.042), (5000, 1.960)]
)
def test_an_interval_has_the_tabulated_t(count, t):
    samples = range(count)
    expected = ((count - 1) / 2, t * stdev(samples) / sqrt(count))
    assert mean_of(samples) == pytest.approx(expected, rel=7e-4)


@pytest.mark.parametrize(("pairs", "truth"), [(2, 1), (5, 1), (5, 2.5)])
def test_a_ratios_interval_covers_the_truth_95_times_in_100(pairs, truth):
    rng, covered = Random(1), 0
    for _ in range(2000):
        channels = [rng.lognormvariate(0, 0.3) for _ in range(pairs)]
        tops, bottoms = ([gain * each * rng.gauss(1, 0.1) for each in channels] for gain in (truth, 1))
        ratio, half_width = ratio_of(tops, bottoms)
        covered += abs(ratio - truth) <= half_width
    assert 0.935 < covered / 2000 < 0.965


def test_what_a_pair_has_in_common_does_not_widen_its_ratio():
    assert ratio_of([2, 20, 200], [1, 10, 100]) == (2, 0)


def test_too_few_samples_give_no_figure():
    assert (mean_of([]), mean_of([3])) == (None, (3, None))
    assert (ratio_of([], []), ratio_of([1, 2], [0, 0]), ratio_of([3], [2])) == (None, None, (1.5, None))
