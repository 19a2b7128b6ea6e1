"""Estimates against the truth: one at a time, and then across data sets."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from econ_gym.logs.estimates import Estimate
from econ_gym.logs.rankings import checked_ranking, rank_correlation
from econ_gym.scoring.report import MAX_DIGITS

Figures = dict[str, float]

_AVERAGED = ("rank_correlation", "pareto_violation", "majority_violation", "worst_group_utility")


def as_estimates(answer: Any, names: Sequence[Any]) -> dict[Any, Estimate]:
    """One `Estimate` for each name, from estimates or numbers given by name or in order."""
    if isinstance(answer, Estimate) and not answer.is_defined:
        return dict.fromkeys(names, answer)
    if hasattr(answer, "keys"):
        given = dict(answer)
    elif isinstance(answer, list | tuple) or np.ndim(answer) == 1:
        given = dict(zip(names, answer, strict=True)) if len(answer) == len(names) else {}
    else:
        given = {names[0]: answer}
    if answer is None or set(given) != set(names):
        raise ValueError(f"Expected an Estimate or a number for {list(names)}; got {answer!r}.")
    return {n: given[n] if isinstance(given[n], Estimate) else Estimate(given[n]) for n in names}


def digits(loss: float, naive_loss: float) -> float:
    """-log10 of the loss as a share of a naive answer's. An undefined answer has 0."""
    if not naive_loss > 1e-12:
        return math.nan
    if math.isnan(loss):
        return 0.0
    return 0.0 - math.log10(max(loss / naive_loss, 10**-MAX_DIGITS))


def error_figures(estimates: Mapping[str, Estimate], truth: Mapping[str, float]) -> Figures:
    """`error` is the root mean square over the names, and NaN if any estimate is undefined."""
    figures: Figures = {}
    for name, estimate in estimates.items():
        if estimate.value is not None:
            figures[f"deviation:{name}"] = estimate.value - truth[name]
        if (covers := estimate.covers(truth[name])) is not None:
            figures[f"covered:{name}"] = float(covers)
    deviations = [figures.get(f"deviation:{name}", math.nan) for name in truth]
    error = math.hypot(*deviations) / math.sqrt(len(deviations))
    return {"error": error, "undefined": float(math.isnan(error)), **figures}


def ranking_figures(answer: Any, truth: Mapping[str, float]) -> Figures:
    """The regret of the first choice, against that of a blind one. Ties are broken by lot."""
    names, values = list(truth), np.array(list(truth.values()))
    if hasattr(answer, "keys") or isinstance(answer, Estimate):
        estimates = as_estimates(answer, names).values()
        scores = np.array([math.nan if e.value is None else e.value for e in estimates])
    else:
        scores = -np.argsort(checked_ranking(answer, names)).astype(float)
    if np.isnan(scores).any():
        figures = {"regret": math.nan, "undefined": 1.0}
    else:
        regret = float(values.max() - values[scores == scores.max()].mean())
        correlation = rank_correlation(scores, values)
        figures = {"regret": regret, "undefined": 0.0, "rank_correlation": correlation}
    return figures | {"digits": digits(figures["regret"], values.max() - values.mean())}


def across_runs(runs: Sequence[Figures]) -> Figures:
    """Bias, RMSE and coverage over the runs that have them, and the share that are undefined."""
    found: dict[str, list[float]] = {}
    for run in runs:
        for key, figure in run.items():
            if not math.isnan(figure):
                found.setdefault(key, []).append(figure)
    summary: Figures = {}
    for key, figures in found.items():
        kind, _, name = key.partition(":")
        suffix = "" if name == "value" else f" {name}"
        if kind == "deviation":
            summary[f"bias{suffix}"] = float(np.mean(figures))
            summary[f"RMSE{suffix}"] = math.hypot(*figures) / math.sqrt(len(figures))
        elif kind == "covered":
            summary[f"coverage{suffix}"] = float(np.mean(figures))
        elif key in _AVERAGED or (key == "undefined" and any(figures)):
            summary[key.replace("_", " ")] = float(np.mean(figures))
    return summary
