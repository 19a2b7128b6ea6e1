"""The marks that a method should beat with a log in hand."""

from typing import Any

import numpy as np

import econ_gym


@econ_gym.agent(tracks="logged", reads_model=True, told="the value of random play")
def no_data(task: Any) -> Any:
    """The naive answers by which digits are measured: random play or its value, parameters or
    cutoffs of 0, and a ranking drawn by lot.
    """
    estimand = task.estimand
    if estimand.kind == "policy":
        return "random"
    if estimand.kind == "value":
        return econ_gym.evaluate(task.model, "random").value
    if estimand.kind == "ranking":
        return np.random.default_rng(task.seed).permutation(estimand.names).tolist()
    return dict.fromkeys(estimand.names, 0.0)
