"""Hank-v0."""

import numpy as np
import pettingzoo
import pytest
from scipy import optimize

import econ_gym
from econ_gym import analysis
from econ_gym.core import OracleError
from econ_gym.envs.registration import make_model

ID = "Hank-v0"
SMALL = {
    "discount": 0.85,
    "risk_aversion": 1.5,
    "frisch": 0.8,
    "work_cost": 0.9,
    "persistence": 0.7,
    "income_std": 0.4,
    "n_incomes": 2,
    "debt": 0.7,
    "markup": 1.4,
    "phillips_slope": 0.2,
    "inflation_response": 1.8,
    "monetary_persistence": 0.4,
    "productivity_persistence": 0.7,
    "n_assets": 20,
    "max_assets": 8.0,
    "min_share": 0.05,
}
VARIANTS = [SMALL | {"n_agents": 3}]
THEIR_NAMES = {"real_rate": "r", "wage": "w", "output": "Y", "inflation": "pi"}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("keywords", [{}, SMALL])
def test_the_steady_state_and_responses_are_those_of_sequence_jacobian(keywords):
    # Importing it compiles for seconds, which every process that collects tests would pay.
    from speed.hank_peer import peer

    oracle = econ_gym.oracle(ID, **keywords)
    solve, respond = peer(oracle.model)
    steady = solve()
    for name, theirs in THEIR_NAMES.items():
        assert oracle.steady_state[name] == pytest.approx(steady[theirs], abs=1e-7)
    assert pytest.approx(steady.internals["hh"]["D"], abs=1e-7) == oracle.distribution.T
    for shock, paths in zip(("monetary", "productivity"), respond(steady), strict=True):
        frame = analysis.impulse_response(ID, shock=shock, periods=100, **keywords)
        for name, theirs in THEIR_NAMES.items():
            # Its derivatives are one-sided differences of 1e-4.
            expected = paths[theirs][:100]
            assert np.array(frame[name]) == pytest.approx(expected, abs=1e-3 * abs(expected).max())


def test_prices_in_the_environment_add_up_the_responses_to_each_surprise():
    env = pettingzoo.make("parallel", ID, n_agents=2, **SMALL)
    seen = [env.reset_arrays(0)[0]]
    seen += [env.step_arrays(np.full((2, 2), 0.5))[0][0] for _ in range(39)]
    phases = np.array(seen)[:, 2].astype(int)
    assert len(set(phases)) == 4
    for column, name in enumerate(["real_rate", "wage", "transfer", "output", "inflation"], 3):
        expected = env.oracle.steady_state[name]
        for shock, is_up, rho in (
            ("monetary", phases % 2, 0.4),
            ("productivity", phases // 2, 0.7),
        ):
            signs = 2 * is_up - 1
            surprises = signs - rho * np.r_[0, signs[:-1]]
            expected += np.convolve(surprises, env.oracle.first_order_response(shock)[name])[:40]
        assert np.array(seen)[:, column] == pytest.approx(expected, abs=2e-5)


def test_a_general_optimiser_finds_the_same_hours_and_saving():
    game = make_model(ID, **SMALL | {"max_hours": 1.6})
    continuum, (rate, wage, transfer, *_) = game.continuum, game.equilibrium.levels
    later = 9 * np.log(0.5 + game.asset_grid[:, None] + game.incomes)
    best, actions = continuum.best(continuum.calm_market(np.zeros(3)), later.reshape(1, -1))
    assert actions[0, :, 1].max() == 1.6
    for point, level in [(0, 0), (0, 1), (3, 0), (9, 1), (19, 0)]:
        skill, assets = game.incomes[level], game.asset_grid[point]

        def loss(choice, skill=skill, assets=assets, level=level):
            cash = (1 + rate) * assets + skill * (wage * choice[1] + transfer)
            saving = min((1 - choice[0]) * cash, 8)
            utility = 2 - 2 / (cash - saving) ** 0.5 - 0.9 * choice[1] ** 2.25 / 2.25
            return -utility - 0.85 * np.interp(saving, game.asset_grid, later[:, level])

        found = optimize.differential_evolution(loss, [(0.05, 1), (0, 1.6)], tol=1e-9, rng=0)
        assert best[0, 2 * point + level] == pytest.approx(-found.fun, abs=1e-7)


def test_households_and_seats_earn_what_the_bracket_says():
    game = make_model(ID, **SMALL)
    oracle = econ_gym.oracle(game)
    seat, best = econ_gym.make_seat(game, "household", oracle), econ_gym.evaluate(game, oracle)
    report = econ_gym.evaluate(game, [0.8, 1.0])
    returns = econ_gym.simulate(game, [0.8, 1.0], episodes=40).mean(axis=1)
    assert report.values["household"] == pytest.approx(returns.mean(), abs=4 * returns.std() / 6)
    alone = econ_gym.evaluate(seat, lambda seen: [0.8, 1.0], episodes=500)
    assert alone.regret == pytest.approx(
        report.nash_conv, abs=4 * alone.stderr + report.error_bound
    )
    assert 0 < report.consumption_equivalent < 0.2
    incumbent = econ_gym.evaluate(game, "steady-state")
    assert best.nash_conv_bounds[1] < incumbent.nash_conv_bounds[0] < report.nash_conv / 100


def test_the_best_response_clears_the_market_better_on_a_finer_grid():
    coarse, fine = (
        abs(econ_gym.evaluate(ID, "steady-state", **SMALL | {"n_assets": n}).excess_saving)
        for n in (12, 100)
    )
    assert fine < min(coarse / 3, 0.01)


@pytest.mark.parametrize(
    ("keywords", "error", "cause"),
    [
        ({"max_assets": 1.2}, OracleError, "max_assets"),
        ({"max_hours": 0.5}, OracleError, "max_hours"),
        ({"monetary_size": 0.3}, OracleError, "monetary_size"),
        ({"min_share": 0.6}, OracleError, "min_share"),
        ({"inflation_response": 0.9}, ValueError, "inflation_response must be"),
    ],
)
def test_what_cannot_be_solved_names_the_keyword_to_change(keywords, error, cause):
    with pytest.raises(error, match=cause):
        econ_gym.evaluate(ID, "random", **SMALL | keywords)
