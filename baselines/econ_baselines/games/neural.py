"""OpenSpiel's learners with networks: Deep CFR, and neural fictitious self-play."""

from functools import partial
from typing import Any

from gymnasium import spaces
from open_spiel.python.pytorch.deep_cfr import DeepCFRSolver
from open_spiel.python.pytorch.nfsp import MODE, NFSP
from open_spiel.python.rl_environment import TimeStep

import econ_gym
from econ_baselines.common.checks import need, require_share
from econ_baselines.games.self_play import SelfPlay
from econ_baselines.games.tables import STAGES, Profile
from econ_baselines.games.tree_solvers import game_tree, iterate, require_budget, walk_cost
from econ_gym import GameTask, Policy
from econ_gym.core import require_positive

ITERATIONS = 40
#: Each agent's fewest traversals in an iteration. A small budget gets fewer iterations instead.
MIN_TRAVERSALS = 32


@econ_gym.agent(
    tracks="games",
    reads_model=True,
    told="the game tree, which it samples",
    search={"learning_rate": (3e-4, 3e-2)},
)
def deep_cfr(task: GameTask, *, learning_rate: float = 3e-3) -> dict[str, Policy]:
    """Networks fitted to sampled regrets and strategies (Brown et al., 2019). Needs a tree.

    A traversal tries all of one agent's actions and draws the other moves. It is charged the most
    periods that it could meet.
    """
    require_positive("learning_rate", learning_rate)
    game = game_tree(task)
    cost = sum(walk_cost(task, game, only=seat) for seat in range(game.num_players()))
    require_budget(task, STAGES * MIN_TRAVERSALS * cost)
    per_stage = task.steps_left // (STAGES * cost)
    iterations = min(ITERATIONS // STAGES, per_stage // MIN_TRAVERSALS)
    traversals = per_stage // iterations
    solver = _Solver(
        game,
        policy_network_layers=(64,),
        advantage_network_layers=(64,),
        num_iterations=iterations,
        num_traversals=traversals,
        learning_rate=learning_rate,
        # With no batch size OpenSpiel trains on the unwritten rows of its memory too.
        batch_size_advantage=traversals,
        batch_size_strategy=iterations * traversals,
        advantage_network_train_steps=30,
        policy_network_train_steps=100,
        reinitialize_advantage_networks=False,
        seed=task.seed,
    )
    return iterate(task, solver.solve, iterations * traversals * cost, lambda: solver)


class _Solver(DeepCFRSolver):
    def action_probabilities(self, state: Any, player_id: int | None = None) -> dict[int, float]:
        # Where agents have unequal numbers of actions, OpenSpiel's add up to less than 1.
        weights = super().action_probabilities(state)
        total = sum(map(float, weights.values()))
        return {action: float(weight) / total for action, weight in weights.items()}


@econ_gym.agent(tracks="games", search={"learning_rate": (1e-3, 0.1), "anticipation": (0.05, 0.5)})
def nfsp(task: GameTask, *, learning_rate: float = 0.01, anticipation: float = 0.25) -> Profile:
    """Neural fictitious self-play (Heinrich and Silver, 2016). Needs Discrete moves in turn."""
    require_positive("learning_rate", learning_rate)
    require_share("anticipation", anticipation)
    need(task.is_sequential, "agents who move in turn")
    play = _AveragePlay(task, partial(spaces.flatten, task.observation_space))
    return play.train(
        [
            NFSP(
                seat,
                spaces.flatdim(task.observation_space),
                n_actions,
                hidden_layers_sizes=[64],
                reservoir_buffer_capacity=task.budget,
                anticipatory_param=anticipation,
                rl_learning_rate=learning_rate,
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
