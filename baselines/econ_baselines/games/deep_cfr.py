"""OpenSpiel's Deep CFR."""

from typing import Any

from open_spiel.python.pytorch.deep_cfr import DeepCFRSolver

import econ_gym
from econ_baselines.games.tables import STAGES
from econ_baselines.games.tree_solvers import game_tree, iterate, require_budget, walk_cost
from econ_gym import GameTask, Policy

ITERATIONS = 40
#: Each agent's fewest traversals in an iteration. A small budget gets fewer iterations instead.
MIN_TRAVERSALS = 32


@econ_gym.agent(tracks="games", reads_model=True, told="the game tree, which it samples")
def deep_cfr(task: GameTask) -> dict[str, Policy]:
    """Networks fitted to sampled regrets and strategies (Brown, Lerer, Gross and Sandholm, 2019).

    A traversal tries all of one agent's actions and draws the other moves. It is charged the most
    periods that it could meet.
    """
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
        learning_rate=3e-3,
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
