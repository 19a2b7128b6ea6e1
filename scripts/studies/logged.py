"""Logged data."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.linear_model import LinearRegression

import econ_gym
from econ_baselines.logged import evaluation
from econ_gym.logs import KnownPolicy
from studies import runs, study
from studies.comparison import Comparison, rmse

scores = partial(runs.scores, suite="logged")


@study
def bus_costs() -> Iterator[Comparison]:
    """RMSE of the replacement cost, from 500 buses over 100 months (Rust, 1987; Hotz and Miller,
    1993; Adusumilli and Eckardt, 2022).
    """
    basis = "our features add the fitted choice probabilities to a cubic, and come close to NFXP"
    for name, agent, task, published in (
        ("NFXP, 1 component", "nfxp", "bus-costs", "0.097 ± 0.015"),
        ("CCP, 1", "hotz-miller", "bus-costs", "0.099 ± 0.015"),
        ("NFXP, 3", "nfxp", "bus-costs-3-components", "0.044 ± 0.009"),
        ("linear TD-CCP, 3", "td-ccp", "bus-costs-3-components", "0.248 ± 0.010"),
        ("neural TD-CCP, 3", "neural-td-ccp", "bus-costs-3-components", "0.051 ± 0.009"),
    ):
        errors = scores(agent, task=task)["deviation:replacement_cost"]
        yield Comparison(name, published, rmse(errors), because=basis * (agent == "td-ccp"))


@study
def offline_pricing() -> Iterator[Comparison]:
    """Returns of offline learners on 500 episodes of perishable pricing."""
    best = econ_gym.oracle("PerishablePricing-v0").start_value
    unsteady = "the survey's has no target network, on purpose, and ours has one"
    weaker = """ours have our own training settings, and end level with cloning; the survey's lose
    even to a constant price of 8, which earns 184.9"""
    yield Comparison("optimum", "192.41 ± 0.33", best)
    for name, agent, published in (
        ("cloning", "cloning", "186.28 ± 0.31"),
        ("RvS", "rvs", "186.58 ± 0.34"),
        ("Decision Transformer", "decision-transformer", "185.27 ± 0.33"),
        ("CQL", "cql", "178.08 ± 1.48"),
        ("BCQ", "bcq", "177.05 ± 0.73"),
        ("IQL", "iql", "176.67 ± 0.81"),
        ("fitted Q", "fitted-q-iteration", "47.48 ± 8.42"),
    ):
        value = scores(agent, task="pricing-offline")["value"]
        yield Comparison(name, published, value, because=unsteady if name == "fitted Q" else weaker)


@study
def voters() -> Iterator[Comparison]:
    """How often a ranking breaks unanimity, after 2,000 votes on each pair (Ge et al., 2024)."""
    for name, agent, published in (
        ("Bradley-Terry", "bradley-terry-ranking", "1.00"),
        ("leximax Copeland", "leximax-copeland", "0.00"),
    ):
        yield Comparison(name, published, scores(agent, task="votes")["pareto_violation"])


@study
def job_preferences() -> Iterator[Comparison]:
    """The percentage of the optimal value that 500 comparisons of careers recover."""
    best = econ_gym.oracle("JobSearch-v0").start_value
    yield Comparison("the optimal value itself", "74.13", best)
    for name, agent, task, published in (
        ("structural reward", "bradley-terry", "job-preferences", "100"),
        ("without amenities", "wage-only-bradley-terry", "job-preferences", "91"),
        ("DPO", "dpo", "job-preferences-shared-start", "95"),
    ):
        share = 100 * scores(agent, task=task)["value"] / best
        yield Comparison(name, published, share, published_runs=30)


@study
def confounded_funnel() -> Iterator[Comparison]:
    """Bias in the value of always promoting, on 2,000 customers. The survey draws its biases and
    prints none, so these are the zeros that its text claims.
    """
    for agent in ("back-door", "front-door", "proximal", "instrumental-variable"):
        bias = scores(agent, task="funnel-confounded")["deviation:value"]
        yield Comparison(agent.replace("-variable", ""), "0.00", bias)


@study
def treatment_value() -> Iterator[Comparison]:
    """Errors in a rule's value, on 200 logs of 1,000 people. The published figures have 20 logs,
    from which we work out their errors.
    """
    truth, errors = econ_gym.oracle("TreatmentBandit-v0").target_policy_value, []
    for seed in range(200):
        log = econ_gym.collect("TreatmentBandit-v0", episodes=1000, seed=seed)
        target = log.model.log_design().target
        assert target is not None
        frame, rule = log.transitions, KnownPolicy(target, log.model)
        known: dict[str, Any] = {"states": log.state_columns, "discount": log.discount}
        states = frame[log.state_columns].to_numpy()
        additive = LinearRegression().fit(np.c_[states, frame["action"]], frame["reward"])
        estimates = [
            evaluation.importance_sampling(frame, rule, **known),
            evaluation.fitted_q_evaluation(frame, rule, degree=1, **known),
            evaluation.doubly_robust(frame, rule, degree=1, **known),
            additive.predict(np.c_[states, rule(states)[:, 1]]).mean(),
        ]
        errors.append([float(estimate) - truth for estimate in estimates])
    weighting, plug_in, doubly_robust, misspecified = np.transpose(errors)
    yield Comparison("RMSE of weighting", "0.099 ± 0.016", rmse(weighting))
    yield Comparison("of the plug-in", "0.056 ± 0.009", rmse(plug_in))
    yield Comparison("of the doubly robust", "0.065 ± 0.010", rmse(doubly_robust))
    yield Comparison("bias of a plug-in with no interaction", "-0.072 ± 0.014", misspecified)


@study
def regime_recursion() -> Iterator[Comparison]:
    """The share of the optimal value that a learned regime earns (Murphy, 2003)."""
    rebuilt = "our networks have our own training settings, under which they end nearer the optimum"
    for name, agent, variant, published in (
        ("g-computation", "g-computation", "tabular", "1.0000 ± 0.0000"),
        ("Q-learning", "regime-q-learning", "tabular", "0.9968 ± 0.0007"),
        ("unadjusted regression", "count-regression", "tabular", "0.8124 ± 0.0000"),
        ("neural fitted Q, 10 measures", "regime-neural-q", "continuous", "0.9842 ± 0.0013"),
        ("DQN, 10 measures", "regime-dqn", "continuous", "0.9740 ± 0.0012"),
    ):
        own = scores(agent, task=f"regime-{variant}")
        share = own["value"] / (own["value"] + own["regret"])
        yield Comparison(name, published, share, because=rebuilt)


@study
def visits_value() -> Iterator[Comparison]:
    """RMSE of a rule's value over 16 periods, on 100 logs of 2,000 families. The published figures
    have 500 logs, and we put their error at 3%.
    """
    normalised = "ours normalises the weights in each period; without that its RMSE is 0.22"
    for name, agent, published in (
        ("direct", "direct-method", "0.1112 ± 0.0035"),
        ("marginalised", "marginalised-is", "0.2136 ± 0.0068"),
        ("weighted doubly robust", "weighted-doubly-robust", "0.3439 ± 0.011"),
        ("doubly robust", "doubly-robust", "0.3661 ± 0.012"),
        ("weighted", "weighted-is", "0.4601 ± 0.015"),
        ("per-decision", "per-decision-is", "0.6007 ± 0.019"),
        ("whole-episode", "importance-sampling", "1.5552 ± 0.049"),
    ):
        errors = scores(agent, task="visits-value", seeds=100)["deviation:value"]
        because = normalised * (agent == "marginalised-is")
        yield Comparison(name, published, rmse(errors), because=because)


@study
def visit_effects() -> Iterator[Comparison]:
    """Bias in the effect of the second visit, on 4,000 families (Lewis and Syrgkanis, 2021)."""
    clipped = "the survey clips its weights and penalises its propensities, and we do neither"
    for name, agent, published, because in (
        ("least squares", "baseline-regression", "0.933", ""),
        ("weighting", "marginal-structural-model", "0.146", clipped),
        ("dynamic DML", "dynamic-dml", "-0.001", ""),
    ):
        bias = scores(agent, task="visit-effects", seeds=30)["deviation:effect_2"]
        yield Comparison(name, published, bias, published_runs=200, because=because)


@study
def visit_cutoffs() -> Iterator[Comparison]:
    """The share of the best cutoffs' value that is earned, on 4,000 families (Sakaguchi, 2024)."""
    features = (
        "the survey's outcome model is built from the true constants, and ours is a quadratic"
    )
    for name, agent, published, because in (
        ("plug-in", "backward-plug-in", "0.9996 ± 0.0001", features),
        ("AIPW", "backward-aipw", "0.9966 ± 0.0006", ""),
        ("weighting", "backward-weighting", "0.9911 ± 0.0020", ""),
    ):
        own = scores(agent, task="visit-cutoffs")
        share = own["value"] / (own["value"] + own["regret"])
        yield Comparison(name, published, share, because=because)


@study
def policy_selection() -> Iterator[Comparison]:
    """Rank correlation of estimated and true values of promotion rules, on 500 episodes. We rank
    the five fixed rules, and leave out the survey's sixth, which CQL trains.
    """
    quadratic = "our Q is a quadratic and the survey's a network, and the menus differ by one rule"
    for name, agent, log, published in (
        ("fitted Q, randomised log", "fitted-q-evaluation", "randomized", "-0.040 ± 0.116"),
        ("fitted Q, incumbent's", "fitted-q-evaluation", "incumbent", "-0.326 ± 0.136"),
        ("fitted Q, mixture", "fitted-q-evaluation", "mixture", "0.697 ± 0.053"),
        ("doubly robust, mixture", "doubly-robust", "mixture", "0.423 ± 0.113"),
        ("per-decision, mixture", "per-decision-is", "mixture", "0.029 ± 0.103"),
    ):
        correlation = scores(agent, task=f"promotions-{log}")["rank_correlation"]
        yield Comparison(name, published, correlation, because=quadratic)
