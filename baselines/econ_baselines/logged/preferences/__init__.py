"""Rewards, policies and rankings from comparisons in pairs.

A frame of segments has one row per step, with the columns `pair`, `episode` (the segment's own id),
`period` and `preferred` (whether this segment won). A frame of votes has one row per comparison:
the candidates `first` and `second`, numbered from 0, and `first_won`. Keywords of those names
rename the columns. The candidates' `features` have a row for each, in order, unless a frame's index
holds their numbers.
"""

from econ_baselines.logged.preferences.direct import direct_preference_optimisation
from econ_baselines.logged.preferences.rewards import bradley_terry, neural_bradley_terry
from econ_baselines.logged.preferences.votes import bradley_terry_votes, leximax_copeland

__all__ = [
    "bradley_terry",
    "bradley_terry_votes",
    "direct_preference_optimisation",
    "leximax_copeland",
    "neural_bradley_terry",
]
