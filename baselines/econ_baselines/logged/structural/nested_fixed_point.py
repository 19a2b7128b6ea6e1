"""Maximum likelihood with the agent's problem solved at every trial (Rust, 1987)."""

import numpy as np
import pandas as pd

from econ_baselines.logged.structural.choice_model import ChoiceModel
from econ_baselines.logged.structural.estimation import Parameters, estimate
from econ_baselines.logged.structural.likelihood import Fit, maximise
from econ_baselines.logged.structural.state_space import StateSpace
from econ_gym.core import Array
from econ_gym.logs import Panel
from econ_gym.solvers import choice_probabilities, logit_bellman


def nfxp(frame: pd.DataFrame, model: ChoiceModel, **columns: str) -> Parameters:
    """The nested fixed point estimator, with standard errors from the scores' outer product.

    The inner loop is Newton's method, started from the last trial's values. The outer one is Fisher
    scoring, with exact derivatives. `columns` renames `episode`, `period` or `action`.
    """

    def method(panel: Panel) -> tuple[Fit, Array]:
        space = StateSpace(model, panel)
        values = np.zeros(space.n_states)

        def choice_values(parameters: Array) -> tuple[Array, Array]:
            nonlocal values
            space.rewards = np.tensordot(np.append(parameters, 1), space.payoffs, 1)
            values = logit_bellman(space, 1.0, values).values
            q_values = space.q_values(values)
            # By the envelope theorem, the slopes are those of the policy held fixed.
            _, terms = space.value_terms(choice_probabilities(q_values, 1.0))
            return q_values[space.visited], terms[:-1, space.visited]

        fit = maximise(choice_values, space.counts, np.zeros(len(space.names)))
        return fit, space.covariance(fit, values, choice_probabilities(space.q_values(values), 1.0))

    return estimate(frame, model, columns, method)
