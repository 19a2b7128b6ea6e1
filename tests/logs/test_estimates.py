import math

import numpy as np
import pytest

from econ_gym.logs import Estimate, UndefinedError


def test_intervals():
    estimate = Estimate(np.float32(2), np.array(0.5))
    assert (float(estimate), str(estimate)) == (2, "2 (standard error 0.5)")
    assert estimate.interval() == pytest.approx((2 - 0.979982, 2 + 0.979982))
    assert (estimate.covers(2.9), estimate.covers(2.9, level=0.9)) == (True, False)
    assert Estimate(2, bounds=(1, 5)).covers(4.5)
    assert Estimate(2).covers(2) is Estimate(2, math.nan).interval() is None


def test_the_mean_of_a_sample():
    estimate = Estimate.mean_of([1e200, 3e200])
    assert (estimate.value, estimate.stderr) == pytest.approx((2e200, 1e200))
    assert Estimate.mean_of([4]) == Estimate(4)


@pytest.mark.parametrize(
    "estimate",
    [
        Estimate.undefined("no overlap"),
        Estimate(math.nan, 1.0),
        Estimate(math.inf),
        Estimate.mean_of([]),
        Estimate.mean_of([1, math.nan]),
    ],
)
def test_an_undefined_estimate_is_never_a_number(estimate):
    assert not estimate.is_defined
    assert estimate.value is estimate.stderr is estimate.interval() is None
    assert str(estimate).startswith("undefined (")
    with pytest.raises(UndefinedError, match=estimate.reason):
        float(estimate)


@pytest.mark.parametrize("arguments", [("1",), ([1, 2],), (1, -0.1), (1, None, (2, 0))])
def test_nonsense_is_refused(arguments):
    with pytest.raises(ValueError, match="must be"):
        Estimate(*arguments)
