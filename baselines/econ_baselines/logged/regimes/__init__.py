"""Methods for a few treatments in turn and one final outcome, with no hidden confounder.

Each takes a frame with one row per person, and these arguments:

- `states`: for each stage, the column or columns that are seen just before its action.
- `actions`: each stage's column of actions.
- `outcome`: the column of outcomes, if it has another name. More is better.

A stage's history is all states up to it and all actions before it.
"""

from econ_baselines.logged.regimes.cutoffs import backward_aipw
from econ_baselines.logged.regimes.effects import (
    baseline_regression,
    count_regression,
    dynamic_dml,
    marginal_structural_model,
)
from econ_baselines.logged.regimes.neural import deep_q_learning, neural_q_learning
from econ_baselines.logged.regimes.nuisances import LeastSquares
from econ_baselines.logged.regimes.recursion import g_computation, q_learning
from econ_baselines.logged.regimes.regime import Regime

__all__ = [
    "LeastSquares",
    "Regime",
    "backward_aipw",
    "baseline_regression",
    "count_regression",
    "deep_q_learning",
    "dynamic_dml",
    "g_computation",
    "marginal_structural_model",
    "neural_q_learning",
    "q_learning",
]
