"""Choice probabilities valued by temporal differences (Adusumilli and Eckardt, 2022).

No transition law is used and no state is listed, so states may be many or continuous.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import entr

from econ_baselines.logged.bases import Polynomials, by_action
from econ_baselines.logged.structural.choice_model import ChoiceModel
from econ_baselines.logged.structural.estimation import Parameters, choice_logit, estimate
from econ_baselines.logged.structural.likelihood import Fit, inverse, linear_values, maximise
from econ_gym.core import Array
from econ_gym.logs import Panel, UndefinedError

_ROWS_PER_FEATURE = 3


def td_ccp(
    frame: pd.DataFrame, model: ChoiceModel, *, degree: int = 3, **columns: str
) -> Parameters:
    """Linear TD-CCP, on polynomials of the states up to this degree.

    Its standard errors include the noise of the TD step, but not the bias of too low a degree.
    `columns` renames `episode`, `period` or `action`.
    """
    return estimate(frame, model, columns, lambda p: _fit(p, model, Polynomials(p.states, degree)))


def neural_td_ccp(
    frame: pd.DataFrame,
    model: ChoiceModel,
    *,
    width: int = 32,
    rounds: int = 30,
    seed: int = 0,
    **columns: str,
) -> Parameters:
    """TD-CCP on two hidden layers, trained by `rounds` of approximate value iteration.

    The output layer is then solved exactly, as in `td_ccp`, which also gives the standard errors.
    """
    from econ_baselines.logged.structural.learned_basis import learn_basis

    return estimate(
        frame, model, columns, lambda p: _fit(p, model, learn_basis(p, model, width, rounds, seed))
    )


def _fit(panel: Panel, model: ChoiceModel, basis: Callable[[Array], Array]) -> tuple[Fit, Array]:
    moved, discount = panel.has_next, model.discount
    chosen = np.eye(panel.n_actions)[panel.action]
    features, next_features = basis(panel.states), basis(panel.next_states[moved])
    for action, n_rows in enumerate(chosen[moved].sum(axis=0)):
        if n_rows < _ROWS_PER_FEATURE * features.shape[1]:
            raise UndefinedError(
                f"{n_rows:.0f} rows show what follows action {action}, too few for "
                f"{features.shape[1]} features; lower the degree or the width"
            )
    # Averaging over the next action, in place of taking the logged one, removes its noise.
    next_chances = choice_logit(features, panel.action)(next_features)
    next_flows = (model.coefficients(panel.next_states[moved])[1] * next_chances).sum(axis=2)
    next_flows[-1] += entr(next_chances).sum(axis=1)

    # Each term of the continuation value is linear in the features, with weights for each action.
    now, later = by_action(chosen[moved], features[moved]), by_action(next_chances, next_features)
    change = now - discount * later
    resolvent = np.linalg.pinv(now.T @ change, rcond=1e-12)
    weights = discount * resolvent @ (now.T @ next_flows.T)
    continuation = features @ weights.T.reshape(-1, panel.n_actions, features.shape[1]).mT
    terms = model.coefficients(panel.states)[1] + continuation
    fit = maximise(linear_values(terms), chosen, np.zeros(len(terms) - 1))

    # A TD error moves the weights, and through them the total score.
    pull = ((fit.scores * fit.probabilities).mT @ features).reshape(len(fit.scores), -1)
    errors = np.append(fit.parameters, 1) @ (discount * next_flows - weights.T @ change.T)
    covariance = inverse(fit.outer(chosen))
    shifts = covariance @ pull @ resolvent @ now.T * errors
    return fit, covariance + shifts @ shifts.T
