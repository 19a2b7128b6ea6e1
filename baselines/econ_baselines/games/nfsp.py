"""OpenSpiel's neural fictitious self-play."""

from functools import partial
from typing import Any

from gymnasium import spaces
from open_spiel.python.pytorch.nfsp import MODE, NFSP
from open_spiel.python.rl_environment import TimeStep

import econ_gym
from econ_baselines.games.self_play import SelfPlay
from econ_baselines.games.tables import Profile
from econ_gym import GameTask, NotApplicableError


@econ_gym.agent(tracks="games")
def nfsp(task: GameTask) -> Profile:
    """DQN learns a best response, and a second network its average (Heinrich and Silver, 2016)."""
    if not task.is_sequential:
        raise NotApplicableError("NFSP is set up for games in which agents move in turn.")
    play = _AveragePlay(task, partial(spaces.flatten, task.observation_space))
    return play.train(
        [
            NFSP(
                seat,
                spaces.flatdim(task.observation_space),
                n_actions,
                hidden_layers_sizes=[64],
                reservoir_buffer_capacity=task.budget,
                anticipatory_param=0.25,
                rl_learning_rate=0.01,
                sl_learning_rate=0.003,
                min_buffer_size_to_learn=128,
                learn_every=64,
                optimizer_str="adam",
                seed=task.seed * len(task.agents) + seat,
                replay_buffer_capacity=2000,
                update_target_network_every=64,
                epsilon_start=0.1,
                epsilon_end=0.0,
                epsilon_decay_duration=max(task.budget // 4, 1),
                epsilon_decay_schedule_str="linear",
            )
            for seat, n_actions in enumerate(play.n_actions)
        ]
    )


class _AveragePlay(SelfPlay):
    def probabilities(self, learner: Any, step: TimeStep) -> Any:
        with learner.temp_mode_as(MODE.AVERAGE_POLICY):
            return super().probabilities(learner, step)
