import numpy as np
import pytest

from econ_gym.solvers.line_search import best_of, maximise


def test_it_finds_kinks_and_keeps_to_the_interval():
    peaks, high = np.array([-1, 0.3, 1.7, 9, 1]), np.array([2, 2, 2, 2, 0])
    value, point = maximise(lambda x: -np.abs(x - peaks), 0.0, high, 3, 30)
    assert point == pytest.approx([0, 0.3, 1.7, 2, 0], abs=1e-8)
    assert value == pytest.approx([-1, 0, 0, -7, -1], abs=1e-8)


def test_it_climbs_the_higher_of_two_peaks():
    def two_peaks(x):
        return np.maximum(-((x - 1) ** 2), 0.5 - (x - 7.3) ** 2)

    assert maximise(two_peaks, 0.0, np.array([10.0]), 11, 20)[1] == pytest.approx([7.3], abs=1e-5)


def test_the_first_of_equals_is_kept():
    _, point = best_of(np.abs, [np.array([-1, 1]), np.array([1, -2])])
    assert point.tolist() == [-1, -2]
