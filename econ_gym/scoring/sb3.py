"""Stable-Baselines3 models as policies. They are recognised without importing that library."""

import inspect
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from econ_gym.core import Array, Context, Model, Policy, PolicyError
from econ_gym.scoring.views import View
from econ_gym.scoring.wrappers import normaliser_layer, view_of


def is_sb3_model(given: Any) -> bool:
    """Whether this is an algorithm of Stable-Baselines3 or sb3-contrib, or the policy of one."""
    return any(
        cls.__name__ in ("BaseAlgorithm", "BasePolicy")
        and cls.__module__.startswith("stable_baselines3.")
        for cls in type(given).__mro__
    )


def sb3_policy(learner: Any, model: Model, view: View, deterministic: bool = True) -> Policy:
    """The learner on the bare model, with the scaling under which it was trained.

    The wrappers of `view` apply, or, if it has none, those of the learner's own environment. The
    learner's `VecNormalize` statistics always win, and are applied once.
    """
    view = _playing_view(learner, model, view)
    for what in ("observation_space", "action_space"):
        trained, offered = getattr(learner, what), getattr(view, what)
        if trained != offered:
            raise PolicyError(
                f"The model was trained with the {what} {trained}, and this environment has "
                f"{offered}. Pass an environment with the wrappers used in training."
            )
    return view.apply(SB3Policy(learner, deterministic))


class SB3Policy(Policy):
    """An algorithm's `predict`, with masks and recurrent state where it takes them."""

    def __init__(self, learner: Any, deterministic: bool) -> None:
        self._learner, self._deterministic = learner, deterministic
        self._network = getattr(learner, "policy", learner)
        self._takes_masks = "action_masks" in inspect.signature(learner.predict).parameters
        self.has_memory = hasattr(self._network, "lstm_actor")
        self._memory = None

    def reset(self, n_episodes: int) -> None:
        self._memory = None

    def probabilities(self, observations: Array, context: Context) -> Array | None:
        actions = self._learner.action_space
        if self._deterministic or self.has_memory or not isinstance(actions, spaces.Discrete):
            return None
        if not hasattr(self._network, "get_distribution"):
            greedy, _ = self._learner.predict(observations, deterministic=True)
            exploration = getattr(self._learner, "exploration_rate", 0.0)
            return (1 - exploration) * np.eye(actions.n)[greedy] + exploration / actions.n
        import torch

        self._network.set_training_mode(False)
        with torch.no_grad():
            tensor, _ = self._network.obs_to_tensor(observations)
            law = self._network.get_distribution(tensor, **self._masks(context))
        return law.distribution.probs.double().cpu().numpy()

    def act(self, observations: Array, context: Context) -> Array:
        if self._deterministic:
            return self._predict(observations, context)
        if isinstance(self._learner.action_space, spaces.Discrete) and not self.has_memory:
            return super().act(observations, context)
        import torch

        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(int(context.rng.integers(2**63)))
            return self._predict(observations, context)

    def _predict(self, observations: Array, context: Context) -> Array:
        actions, self._memory = self._learner.predict(
            observations, self._memory, deterministic=self._deterministic, **self._masks(context)
        )
        return actions

    def _masks(self, context: Context) -> dict[str, Array]:
        return {"action_masks": context.masks} if self._takes_masks else {}


def _playing_view(learner: Any, model: Model, view: View) -> View:
    plain = [layer for layer in view.layers if layer.name != "VecNormalize"]
    scaling = [layer for layer in view.layers if layer.name == "VecNormalize"]
    training_env = getattr(learner, "env", None)
    if training_env is not None and training_env.has_attr("model_to_solve"):
        if not plain:
            own = view_of(training_env, model).layers
            plain = [layer for layer in own if layer.name != "VecNormalize"]
        if (normaliser := learner.get_vec_normalize_env()) is not None:
            scaling = [normaliser_layer(normaliser)]
    elif not scaling and _lost_its_statistics(learner):
        raise PolicyError(
            "This model was trained under VecNormalize, whose statistics are saved apart from it. "
            "Pass the environment that VecNormalize.load returns."
        )
    return replace(view, layers=(*plain, *scaling))


def _lost_its_statistics(learner: Any) -> bool:
    # On-policy algorithms keep an unscaled observation only when they train under VecNormalize.
    is_on_policy = hasattr(learner, "rollout_buffer")
    return is_on_policy and getattr(learner, "_last_original_obs", None) is not None
