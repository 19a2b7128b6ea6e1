"""What the tests of the estimators share."""

import numpy as np
import pytest


def either(chance):
    return np.column_stack([1 - chance, chance])


def values(found):
    return np.array([float(estimate) for estimate in found.values()])


def stderrs(found):
    return np.array([estimate.stderr for estimate in found.values()])


def is_near(estimate, truth, within):
    return abs(float(estimate) - truth) < 3 * estimate.stderr < within


def with_value(frame, name, row, value):
    return frame.assign(**{name: frame[name].astype(object).mask(frame.index == row, value)})


def assert_calibrated(estimates, truth):
    """For 100 data sets or more, the bounds are a little over two standard errors wide."""
    t_ratios = np.array([(float(estimate) - truth) / estimate.stderr for estimate in estimates])
    assert t_ratios.size >= 100
    assert (np.abs(t_ratios) < 1.96).mean() == pytest.approx(0.95, abs=0.05)
    assert t_ratios.std() == pytest.approx(1, abs=0.17)
