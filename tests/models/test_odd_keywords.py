"""Any legal keywords give an answer or a clear refusal, in bounded time and memory.

ECON_GYM_ODD_CASES sets how many are drawn for each id, and ECON_GYM_ODD_SEED which. Setting
the first also lets in the largest problems that the oracles accept, which take up to a minute each.
"""

import importlib
import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import econ_gym
from econ_gym import OracleError, ParameterError
from econ_gym.envs.registration import make_model
from econ_gym.models.operations.cobweb.model import Cobweb
from tests.contract.conftest import own_tests
from tests.models.odd_keywords import draw_cases

N_CASES = int(os.environ.get("ECON_GYM_ODD_CASES", "4"))
IS_WIDE = "ECON_GYM_ODD_CASES" in os.environ
SEED = int(os.environ.get("ECON_GYM_ODD_SEED", "0"))
#: Unless more cases are asked for, the other keywords of these are those of a small variant.
SLOW_AT_DEFAULTS = (
    *("Aiyagari-v0", "BeachBar-v0", "Hank-v0", "Huggett-v0", "KrusellSmith-v0"),
    *("Assortment-v0", "DynamicTax-v0", "PolicyRegimes-v0"),
    *("MergerOligopoly-v0", "PacingGame-v0", "ProcurementAuction-v0"),
    *("BuildingCooling-v0", "ReferencePricing-v0", "RideDispatch-v0"),
    *("ClimateRegions-v0", "MonetaryPolicy-v0", "WindFarm-v0"),
)


def is_large(keywords):
    return any(type(value) is int and 999 <= value <= 10**6 for value in keywords.values())


@pytest.fixture(scope="module")
def judge():
    if sys.platform != "linux":
        pytest.skip("Only Linux enforces the cap on memory.")
    command = [sys.executable, "-m", "tests.models.odd_keywords"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], **pipes) as worker:

        def ask(env_id, keywords):
            print(json.dumps([env_id, keywords]), file=worker.stdin, flush=True)
            return json.loads(worker.stdout.readline())

        yield ask


@pytest.mark.parametrize("env_id", econ_gym.list_envs())
def test_odd_keywords_are_answered_or_refused(judge, env_id):
    cases = [case for case in draw_cases(env_id, N_CASES, SEED) if IS_WIDE or not is_large(case)]
    if not IS_WIDE and env_id in SLOW_AT_DEFAULTS:
        cases = [importlib.import_module(own_tests(env_id)).VARIANTS[0] | case for case in cases]
    results = [(case, *judge(env_id, case)) for case in cases]
    failures = [f"{case}\n{notes}" for case, verdict, notes in results if verdict == "failed"]
    assert not failures, "\n".join(failures)


@pytest.mark.parametrize(
    ("name", "keywords", "cause"),
    [
        ("RealBusinessCycle", {"initial_productivity": (1e300, 1e300)}, "initial_productivity"),
        ("RealBusinessCycle", {"shock_std": 30}, "shock_std=30"),
        ("MonetaryPolicy", {"output_shock_std": 1e300}, "output_shock_std=1e+300"),
        ("BrockMirman", {"capital_share": 1 - 1e-9}, "too large for a float"),
        ("BusEngine", {"wear_scale": 1e300}, "rewards that are not finite"),
        ("Cobweb", {"noise_std": 1e40}, "observations that are not finite"),
        ("Cournot", {"demand_intercept": 1e300, "quantities": (0, 1e20)}, "rewards that are not"),
        ("JobSearch", {"discount": 1 - 2**-53}, "discount"),
    ],
)
def test_a_refusal_names_its_cause(judge, name, keywords, cause):
    verdict, notes = judge(f"{name}-v0", keywords)
    assert verdict == "refused", notes
    assert cause in notes


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("EngineReplacement", {"discount": 1 - 1e-9}),
        ("EngineReplacement", {"replacement_cost": 1e300}),
        ("RealBusinessCycle", {"initial_productivity": (3, 3)}),
        ("FleetReplacement", {"action_mode": "flags", "capacity": 10**30}),
        ("MonetaryPolicy", {"max_gap": 1e-3}),
        ("KuhnPoker", {"ante": 1e-300}),
    ],
)
def test_extreme_numbers_alone_are_no_reason_to_refuse(judge, name, keywords):
    verdict, notes = judge(f"{name}-v0", keywords)
    assert verdict == "answered", notes


@pytest.mark.parametrize("env_id", econ_gym.list_envs())
def test_a_whole_number_beyond_any_float_is_refused(env_id):
    for keyword in make_model(env_id).keywords():
        for value in (10**400, -(10**400), 10**5000, (10**400,) * 2, [[10**5000]]):
            with pytest.raises(ParameterError, match=f"{keyword.name} must be"):
                make_model(env_id, **{keyword.name: value})


def test_a_fault_in_an_oracle_is_put_down_to_precision_only_at_extreme_keywords():
    @dataclass(frozen=True)
    class Faulty(Cobweb):
        def make_oracle(self):
            return np.ones(1)[2]

    with pytest.raises(IndexError):
        econ_gym.oracle(Faulty())
    with pytest.raises(OracleError, match="double precision at noise_std=1e-200"):
        econ_gym.oracle(Faulty(noise_std=1e-200))


def test_the_trial_of_extreme_keywords_leaves_the_seeded_path_alone():
    usual, tried = (gym.make("Cobweb-v0", discount=discount) for discount in (0.9, 1e-9))
    paths = [(env.reset(seed=1)[0], env.step(np.ones(1))[0]) for env in (usual, tried)]
    assert np.array_equal(*paths)
