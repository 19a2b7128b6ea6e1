"""Games."""

from collections.abc import Iterator
from functools import partial

from studies import runs, study
from studies.comparison import Comparison

scores = partial(runs.scores, suite="games")


@study
def duopoly() -> Iterator[Comparison]:
    """A firm's profit under the learned rules. Ours have 10,240 rounds, and the survey's 50,000."""
    for game, name, agent, published in (
        ("Cournot", "independent Q", "independent-q", "9.1 ± 0.0"),
        ("Cournot", "Nash-Q", "nash-q", "8.8 ± 1.3"),
        ("Cournot", "WoLF-PHC", "wolf-phc", "9.0 ± 0.0"),
        ("Bertrand", "independent Q", "independent-q", "18.0 ± 0.0"),
        ("Bertrand", "Nash-Q", "nash-q", "18.0 ± 0.0"),
        ("Bertrand", "WoLF-PHC", "wolf-phc", "17.8 ± 0.2"),
    ):
        yield Comparison(f"{game}, {name}", published, scores(agent, task=game.lower())["value"])


@study
def kuhn_poker() -> Iterator[Comparison]:
    """NashConv after 2,000 iterations of OpenSpiel's solvers (Zinkevich et al., 2007; Tammelin,
    2014; Brown, 1951).
    """
    updates = "the survey's versions change the strategy after each deal, and do not alternate"
    for name, agent, published in (("CFR", "cfr", "0.0090"), ("CFR+", "cfr-plus", "0.0076")):
        nash_conv = scores(agent, task="kuhn-poker-long", seeds=1)["nash_conv"]
        yield Comparison(name, published, nash_conv, because=updates)
    # An iteration walks the tree three times, and CFR's twice.
    played = scores("fictitious-play", task="kuhn-poker-long", seeds=1, budget=216_000)
    blind = "the survey's best responses ignore what the rival's moves reveal, so they stall"
    yield Comparison("fictitious play", "0.3328", played["nash_conv"], because=blind)


@study
def mean_field() -> Iterator[Comparison]:
    """The gain of an agent who knows the common shock, with the period hidden (Wibault et al.,
    2026). Ours make 200 updates.
    """
    nearer = """our network, a bell curve over the moves with ten times the survey's learning rate,
    ends far nearer to an equilibrium, where the figure is 0.72"""
    for name, agent, published in (
        ("structural policy gradient", "structural-pg", "86.64 ± 16.29"),
        ("with memory", "recurrent-structural-pg", "60.37 ± 4.11"),
    ):
        gain = scores(agent, task="crowd-period-hidden")["informed_exploitability"]
        yield Comparison(name, published, gain, because=nearer)
