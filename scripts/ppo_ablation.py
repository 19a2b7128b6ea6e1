"""What each part of PPO's recipe is worth, as the rows of the table in docs/results/tuning.md.

    python scripts/ppo_ablation.py

The seeds start at 100, so that none is a seed of the leaderboard.
"""

import os
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

# Before NumPy and torch load.
os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1"))

from stable_baselines3 import PPO
from stable_baselines3.common.utils import ConstantSchedule

import econ_gym
from econ_baselines.control import deep
from econ_gym.benchmark.suite import load_suite
from econ_gym.benchmark.tracks import track_named
from econ_gym.logs import Estimate

FIRST_SEED = 100
SPECS = {entry.spec.name: entry.spec for entry in load_suite("control").entries}


def regrets(train: Callable[[Any], Any], name: str, n_seeds: int) -> Iterator[float]:
    """Of each seed, on a task of the control suite."""
    track = track_named("control")
    for seed in range(FIRST_SEED, FIRST_SEED + n_seeds):
        task = track.open(SPECS[name], seed, reads_model=True)
        yield track.score(task, train(task)).figures["regret"]


def ablation(n_seeds: int = 3) -> Iterator[str]:
    """Rows of regrets on two growth models."""
    variants: dict[str, Callable[[Any], Any]] = {
        "The best constant action": lambda task: econ_gym.best_constant(task.model),
        "PPO at its defaults, with the model's discount": _untuned_ppo,
        "The same through `train_sb3`": lambda task: econ_gym.train_sb3(task, PPO),
        "Our `ppo`": deep.ppo,
        "Ours, with rewards not centred": partial(deep.ppo, centre_rewards=False),
        "Ours, with a constant learning rate": partial(
            deep.ppo, learning_rate=ConstantSchedule(deep.PPO_LEARNING_RATE)
        ),
        "Ours, with the id's time limit": partial(deep.ppo, max_episode_steps=None),
        "Ours, with the default action noise": partial(deep.ppo, policy_kwargs={}),
        "Ours, with the default clip on gradients": partial(deep.ppo, max_grad_norm=0.5),
    }
    for label, train in variants.items():
        cells = []
        for name in ("RealBusinessCycle-v0", "BrockMirman-v0"):
            mean = Estimate.mean_of(list(regrets(train, name, n_seeds)))
            cells.append(f"{float(mean):.3f} ± {mean.stderr:.3f}")
        yield f"| {label} | {' | '.join(cells)} |"


def _untuned_ppo(task: econ_gym.Task) -> Any:
    learner = PPO(
        "MlpPolicy", task.make_sb3_vec(16), n_steps=128, gamma=task.discount, seed=task.seed
    )
    return learner.learn(task.budget // 2048 * 2048)


if __name__ == "__main__":
    for row in ablation():
        print(row, flush=True)
