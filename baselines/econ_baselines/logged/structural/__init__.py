"""Estimators of the payoffs behind a panel of dynamic discrete choices."""

from econ_baselines.logged.structural.choice_model import ChoiceModel, Renewal, bus_engine
from econ_baselines.logged.structural.choice_probabilities import hotz_miller
from econ_baselines.logged.structural.estimation import Parameters
from econ_baselines.logged.structural.nested_fixed_point import nfxp
from econ_baselines.logged.structural.temporal_difference import neural_td_ccp, td_ccp

__all__ = [
    "ChoiceModel",
    "Parameters",
    "Renewal",
    "bus_engine",
    "hotz_miller",
    "neural_td_ccp",
    "nfxp",
    "td_ccp",
]
