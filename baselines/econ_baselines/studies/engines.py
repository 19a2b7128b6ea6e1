"""The structural estimators, told the form of the payoffs of the two models of an engine."""

from collections.abc import Callable
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

import econ_gym
from econ_baselines.common.checks import need
from econ_baselines.logged import structural
from econ_baselines.logged.logit import Parameters
from econ_baselines.logged.structural import ChoiceModel
from econ_baselines.studies import firm_entry

_TOLD = "the form of the payoffs"
_FIRM = "FirmEntry-v0"


@econ_gym.agent(tracks="logged", told=f"{_TOLD}, and the law of wear")
def nfxp(task: Any) -> Parameters:
    """The nested fixed point estimator. Needs a log of BusEngine or EngineReplacement."""
    return _run(structural.nfxp, task, _engine_model)


@econ_gym.agent(tracks="logged", told=f"{_TOLD}, and the law of wear")
def hotz_miller(task: Any) -> Parameters:
    """Choice probabilities from a cubic logit. Needs a log of BusEngine or EngineReplacement."""
    return _run(structural.hotz_miller, task, _engine_model)


@econ_gym.agent(tracks="logged", told=_TOLD)
def td_ccp(task: Any) -> Parameters:
    """Temporal differences on polynomials. Needs a log of an engine, or of FirmEntry."""
    # Cubics in its six states are too many for a short panel.
    options = {"degree": 2} if task.env_id == _FIRM else {}
    return _run(structural.td_ccp, task, _any_choice_model, **options)


@econ_gym.agent(tracks="logged", told=_TOLD)
def neural_td_ccp(task: Any) -> Parameters:
    """Temporal differences on a network. Needs a log of an engine, or of FirmEntry."""
    return _run(structural.neural_td_ccp, task, _any_choice_model, seed=task.seed)


def _run(
    estimator: Callable[..., Parameters],
    task: Any,
    told: Callable[[Any], ChoiceModel],
    **options: Any,
) -> Parameters:
    need(task.estimand.kind == "parameters", "a task that asks for parameters")
    return estimator(task.log.transitions, told(task), **options)


def _any_choice_model(task: Any) -> ChoiceModel:
    return firm_entry.choice_model(task) if task.env_id == _FIRM else _engine_model(task)


def _engine_model(task: Any) -> ChoiceModel:
    known = task.estimand.known
    if "increment_probabilities" in known:
        options = ("wear_scale", "wear_after_replacement", "taste_shock_scale")
        return structural.bus_engine(
            task.log.state_columns,
            known["n_bins"],
            known["increment_probabilities"],
            task.discount,
            **{name: known[name] for name in options},
        )
    if "low_mileage_output" in known:
        wear = known["wear_probability"]
        return ChoiceModel(
            {"mileage": 2},
            _engine_payoffs,
            task.discount,
            known["taste_shock_scale"],
            {"low_mileage_output": known["low_mileage_output"]},
            transitions=[[[1 - wear, wear], [1, 0]], [[0, 1], [1, 0]]],
        )
    raise econ_gym.NotApplicableError("It knows the payoffs of BusEngine and EngineReplacement.")


def _engine_payoffs(states: pd.DataFrame) -> dict[str, tuple[ArrayLike, ArrayLike]]:
    return {
        "low_mileage_output": (1 - states["mileage"], 0),
        "high_mileage_output": (states["mileage"], 0),
        "replacement_cost": (0, -1),
    }
