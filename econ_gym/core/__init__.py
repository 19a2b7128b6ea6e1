"""The vocabulary in which models, oracles and policies are written."""

from typing import TYPE_CHECKING

from econ_gym.core.aliases import Array, Value, Values, Xp
from econ_gym.core.chance import ChanceTable
from econ_gym.core.coordinates import Choice, Coordinate, Integer, Period, Real
from econ_gym.core.drawdown import Drawdown
from econ_gym.core.errors import (
    ModelError,
    OracleError,
    ParameterError,
    PolicyError,
    require_positive,
    require_size,
)
from econ_gym.core.laws import (
    Bernoulli,
    Categorical,
    Geometric,
    Law,
    Laws,
    Normal,
    Poisson,
    RewardNoise,
    TasteShock,
    Uniform,
    UniformInteger,
    poisson_probabilities,
)
from econ_gym.core.layout import Layout
from econ_gym.core.log_design import LogDesign, LoggingPolicy, RandomRule
from econ_gym.core.markov import MarkovChain, Rouwenhorst, Tauchen
from econ_gym.core.model import Model
from econ_gym.core.oracle import Oracle
from econ_gym.core.parameters import parameter
from econ_gym.core.policy import ConstantPolicy, Context, Policy, RandomPolicy, Rule, TablePolicy

if TYPE_CHECKING:
    # These have moved, and `econ_gym._moved` finds them.
    from econ_gym.games import (
        BestResponse,
        Game,
        GameOracle,
        InformationSets,
        MeanFieldGame,
        Payoffs,
        SequentialGame,
        SimultaneousGame,
        Strategy,
        TableResponse,
    )

__all__ = [
    "Array",
    "Bernoulli",
    "BestResponse",
    "Categorical",
    "ChanceTable",
    "Choice",
    "ConstantPolicy",
    "Context",
    "Coordinate",
    "Drawdown",
    "Game",
    "GameOracle",
    "Geometric",
    "InformationSets",
    "Integer",
    "Law",
    "Laws",
    "Layout",
    "LogDesign",
    "LoggingPolicy",
    "MarkovChain",
    "MeanFieldGame",
    "Model",
    "ModelError",
    "Normal",
    "Oracle",
    "OracleError",
    "ParameterError",
    "Payoffs",
    "Period",
    "Poisson",
    "Policy",
    "PolicyError",
    "RandomPolicy",
    "RandomRule",
    "Real",
    "RewardNoise",
    "Rouwenhorst",
    "Rule",
    "SequentialGame",
    "SimultaneousGame",
    "Strategy",
    "TablePolicy",
    "TableResponse",
    "TasteShock",
    "Tauchen",
    "Uniform",
    "UniformInteger",
    "Value",
    "Values",
    "Xp",
    "parameter",
    "poisson_probabilities",
    "require_positive",
    "require_size",
]
