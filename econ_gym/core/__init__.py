"""The vocabulary in which models, games, oracles and policies are written."""

from econ_gym.core.aliases import Array, Value, Values, Xp
from econ_gym.core.chance import ChanceTable
from econ_gym.core.coordinates import Choice, Coordinate, Integer, Period, Real
from econ_gym.core.errors import ModelError, OracleError, ParameterError, PolicyError, require_size
from econ_gym.core.game import Game, MeanFieldGame, SequentialGame, SimultaneousGame
from econ_gym.core.game_oracle import BestResponse, GameOracle, Payoffs, TableResponse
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
from econ_gym.core.model import Model
from econ_gym.core.oracle import Oracle
from econ_gym.core.parameters import parameter
from econ_gym.core.policy import ConstantPolicy, Context, Policy, RandomPolicy, Rule, TablePolicy
from econ_gym.core.strategies import InformationSets, Strategy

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
    "Rule",
    "SequentialGame",
    "SimultaneousGame",
    "Strategy",
    "TablePolicy",
    "TableResponse",
    "TasteShock",
    "Uniform",
    "UniformInteger",
    "Value",
    "Values",
    "Xp",
    "parameter",
    "poisson_probabilities",
    "require_size",
]
