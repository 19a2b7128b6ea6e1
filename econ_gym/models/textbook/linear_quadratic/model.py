"""LinearQuadratic-v0."""

from dataclasses import dataclass

from econ_gym.core import (
    Coordinate,
    Laws,
    Model,
    Real,
    Uniform,
    Value,
    Values,
    Xp,
    parameter,
)


@dataclass(frozen=True)
class LinearQuadratic(Model):
    """A controller pushes one variable, such as an inflation gap, towards zero. Both the gap and
    the push have a quadratic cost.

    Timing: The period's cost falls on the current state and the control. The next state is
    `persistence` times the state plus `control_gain` times the control, clipped to its bounds,
    which at the defaults it never passes. There is no shock, and the start is uniform.

    Source: The scalar regulator of Kalman (1960), as set up in Rawat (2026).

    Differences: Values are for the infinite horizon: the 20 steps of an episode miss about a third
    of what random play loses. Doing nothing already scores 0.98, so compare a learner with the best
    constant action. The survey's 1.2682 for fitted Q-iteration is the coefficient of the squared
    state in Q, and not the curvature of the value.
    """

    # Within the plausible ranges the optimal rule stays under the default bound on the control.
    persistence: float = parameter(
        0.5, "Share of the state that carries over", plausible=(0.3, 0.7)
    )
    control_gain: float = parameter(
        1.0, "Effect of the control on the next state", plausible=(0.8, 1.4)
    )
    state_cost: float = parameter(1.0, "Cost of the squared state", at_least=0)
    control_cost: float = parameter(
        1.0, "Cost of the squared control", at_least=0, plausible=(0.6, 3.0)
    )
    max_state: float = parameter(4.0, "Bound on the size of the state", above=0, at_most=1e12)
    max_action: float = parameter(2.0, "Bound on the size of the control", above=0, at_most=1e12)
    discount: float = parameter(0.95, "Discount factor", at_least=0, below=1)

    def state_coordinates(self) -> list[Coordinate]:
        return [Real("state", -self.max_state, self.max_state)]

    def action_coordinates(self) -> list[Coordinate]:
        return [Real("control", -self.max_action, self.max_action)]

    def start_law(self) -> Laws:
        return {"state": Uniform(-self.max_state, self.max_state)}

    def step(self, state: Values, action: Values, shock: Values, xp: Xp) -> tuple[Values, Value]:
        (gap,), (control,) = state, action
        cost = self.state_cost * gap * gap + self.control_cost * control * control
        moved = self.persistence * gap + self.control_gain * control
        return (xp.clip(moved, -self.max_state, self.max_state),), -cost
