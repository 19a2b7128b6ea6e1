"""Public names, signatures and seeded trajectories stay as they were released."""

import numpy as np
import pytest

import econ_gym
from tests.compatibility.record import breaks, interface, stored, trajectory

UNRECORDED = "Record the additions with: python -m tests.compatibility.record"


def test_the_public_interface_only_grows():
    old, new = stored("interface"), interface()
    assert [name for name in old if name not in new] == []
    assert {name: lost for name in old if (lost := breaks(name, old[name], new[name]))} == {}
    assert new == old, UNRECORDED


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (["env", "seed=0", "more=1", "*", "method='auto'", "last=2"], []),
        (["env", "seed=1", "*", "method='auto'"], ["seed=0"]),
        (["env", "more=1", "seed=0", "*", "method='auto'"], ["seed=0"]),
        (["env", "*", "seed=0", "method='auto'"], ["seed=0"]),
        (["env", "seed=0", "*", "method='auto'", "needed"], ["needed"]),
    ],
)
def test_a_break_is_told_from_an_addition(new, broken):
    assert breaks("f", ["env", "seed=0", "*", "method='auto'"], new) == broken


@pytest.mark.parametrize("env_id", sorted({*econ_gym.list_envs(), *stored("trajectories")}))
def test_a_seed_gives_the_recorded_trajectory(env_id):
    recorded = stored("trajectories")
    assert env_id in recorded, UNRECORDED
    # Observations are float32, and round-off differs between processors.
    np.testing.assert_allclose(trajectory(env_id), recorded[env_id], rtol=1e-5, atol=1e-6)
