"""Proximal policy optimisation, compiled."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import econ_gym
from econ_baselines.compiled.loop import (
    Copies,
    Knowledge,
    Learner,
    Position,
    Step,
    lambda_returns,
    over_minibatches,
    train,
)
from econ_baselines.compiled.networks import Choices, forward, perceptron
from econ_gym import ControlTask, JaxPolicy

PPO_RANGES = {
    "learning_rate": (3e-4, 3e-2),
    "trace": (0.0, 0.98),
    "entropy": (1e-3, 0.3),
    "spread": (0.05, 1.0),
}


@econ_gym.agent(tracks="control", search=PPO_RANGES)
def ppo(task: ControlTask, *, n_envs: int | None = None, **settings: Any) -> JaxPolicy:
    """Compiled PPO (Schulman et al., 2017), with masks. Needs a model that runs in JAX.

    The `settings` are the fields of `PPO`.
    """
    settings = {"least_spread": 0.03} | settings
    return train(task, PPO(Copies.of(task, n_envs), **settings))


@dataclass(frozen=True)
class PPO(Learner):
    """An actor and a critic. `Box` actions are normal, with a spread that ignores the state."""

    learning_rate: float = 3e-3
    epochs: int = 4
    minibatches: int = 4
    #: The lambda of generalised advantage estimation.
    trace: float = 0.8
    clip: float = 0.2
    #: The bonus for the entropy of discrete actions. It falls to 0 with the step size.
    entropy: float = 0.05
    #: Of `Box` actions at first, where they run from -1 to 1.
    spread: float = 0.4
    #: A long run shrinks the spread until one update throws the mean out of bounds, where nothing
    #: brings it back. `ppo` prevents that with a floor of 0.03.
    least_spread: float = 0.0

    def first_weights(self, rng: np.random.Generator) -> Any:
        n = self.copies.outputs.n_outputs
        log_spreads = np.full(0 if self._is_discrete else n, np.log(self.spread))
        return perceptron(rng, self.sizes(n), 0.01), log_spreads, perceptron(rng, self.sizes(1))

    def improve(self, keys: Any, run: Any, remaining: Any) -> Any:
        known, at = run
        noise = self.noise(keys[0], (self.rollout, *self.copies.shape))
        at, steps = self.copies.play(keys[1], at, noise, lambda *given: self.choose(known, *given))
        return self.update(keys[2], known, steps, remaining), at

    def noise(self, key: Any, shape: tuple[int, ...]) -> Any:
        outputs = self.copies.outputs
        if self._is_discrete:
            return jax.random.gumbel(key, (*shape, len(outputs.sizes), max(outputs.sizes)))
        return jax.random.normal(key, (*shape, outputs.n_outputs))

    def choose(self, known: Knowledge, at: Position, noise: Any) -> tuple[Any, Any]:
        inputs = self.copies.inputs(known.observations, at.observation)
        return self.draw(known.fits, inputs, at.mask, noise)

    def draw(self, fits: Any, inputs: Any, mask: Any, noise: Any) -> tuple[Any, Any]:
        """The actions, and as notes those again with their log probabilities."""
        outputs, log_spreads = forward(fits[0].weights, inputs), fits[1].weights
        if self._is_discrete:
            action = (self.copies.outputs.scores(outputs, mask) + noise).argmax(axis=-1)
        else:
            action = outputs + jnp.exp(log_spreads) * noise
        return action, (action, self._judge(outputs, log_spreads, mask, action)[0])

    def update(self, key: Any, known: Knowledge, steps: Step, remaining: Any) -> Knowledge:
        """Learn from one rollout."""
        known = known.told_of(steps, remaining)
        both = jnp.stack([steps.observation, steps.next_observation])
        inputs = self.copies.inputs(known.observations, both)
        data = inputs[0], *self.targets(known, steps, inputs)
        return known._replace(fits=self.fit(key, known.fits, data, remaining))

    def targets(self, known: Any, steps: Step, inputs: Any) -> tuple[Any, ...]:
        """Masks, choices, advantages and returns, from the inputs before and after each step."""
        values, next_values = forward(known.fits[2].weights, inputs)[..., 0]
        rewards = self.copies.scaled(known.rewards, steps.reward)
        returns = lambda_returns(steps, rewards, next_values, self.trace)
        advantages = returns - values
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-6)
        return steps.mask, steps.choice, advantages, returns

    def fit(
        self,
        key: Any,
        fits: Any,
        data: Any,
        remaining: Any,
        read: Callable[[Any, Any], Any] = lambda weights, rows: rows,
    ) -> Any:
        """Descend the clipped loss. `data` is rows, which `read` makes inputs, and `targets`."""

        def loss(weights: Any, batch: Any) -> Any:
            actor, log_spreads, critic, *_ = weights
            rows, mask, (action, old), advantage, target = batch
            inputs = read(weights, rows)
            new, entropy = self._judge(forward(actor, inputs), log_spreads, mask, action)
            ratio = jnp.exp(jnp.minimum(new - old, 10))
            clipped = ratio.clip(1 - self.clip, 1 + self.clip)
            gain = jnp.minimum(ratio * advantage, clipped * advantage)
            error = forward(critic, inputs)[:, 0] - target
            return (error**2 - gain - self.entropy * remaining * entropy).mean()

        def descend(fits: Any, batch: Any) -> Any:
            gradients = jax.grad(loss)([fit.weights for fit in fits], batch)
            pairs = zip(fits, gradients, strict=True)
            actor, spreads, *rest = (
                fit.follow(g, self.learning_rate * remaining) for fit, g in pairs
            )
            floored = jnp.maximum(spreads.weights, jnp.log(self.least_spread))
            return actor, spreads._replace(weights=floored), *rest

        return over_minibatches(key, descend, fits, data, self.epochs, self.minibatches)

    @property
    def _is_discrete(self) -> bool:
        return isinstance(self.copies.outputs, Choices)

    def _judge(self, outputs: Any, log_spreads: Any, mask: Any, action: Any) -> tuple[Any, Any]:
        """The actions' log probabilities, up to a constant, and the entropy that earns a bonus."""
        if not self._is_discrete:
            gaps = (action - outputs) * jnp.exp(-log_spreads)
            return (-(gaps**2) / 2 - log_spreads).sum(axis=-1), 0.0
        logs = jax.nn.log_softmax(self.copies.outputs.scores(outputs, mask))
        is_chosen = action[..., None] == jnp.arange(logs.shape[-1])
        return (is_chosen * logs).sum((-2, -1)), -(jnp.exp(logs) * logs).sum((-2, -1))
