"""From a window's data to a model."""

from collections.abc import Callable, Iterable, Sequence
from typing import cast

from ctbn_stream.config import Config
from ctbn_stream.counts.window import Dataset
from ctbn_stream.learning.additive.parents import Proposal, propose
from ctbn_stream.learning.additive.rates import families_of
from ctbn_stream.learning.caveats import caveats, mostly_ties, unwatched_time
from ctbn_stream.learning.tables.families import Family, learn_table
from ctbn_stream.learning.together import moving_together
from ctbn_stream.model.network import Network

Learned = Family | Proposal
LearnFamilies = Callable[[Dataset, Config, Sequence[int]], Iterable[Learned]]

SEARCH_MODES = {
    "all_families": "every family of up to model.max_parents parents is counted",
    "pool": "all families do not fit in model.memory, so each variable has a pool of candidates",
    "additive": "rates are additive",
}
"""What `search_mode` can return, and the log's words for each."""


def learn_families(data: Dataset, config: Config, children: Sequence[int]) -> Iterable[Learned]:
    """Cycles are allowed, so each child is searched by itself, and any split gives the same."""
    learn = propose if config.additive else learn_table
    return (learn(data, config.model, child) for child in children)


def fit(data: Dataset | None, config: Config, learn: LearnFamilies = learn_families) -> Network:
    """`learn` is where the work can be spread over machines, or shown as progress."""
    if data is None:
        return Network(variables={})
    children, total = data.axes.variables, data.total
    learned = list(learn(data, config, children))
    families = cast(list[Family], learned)
    if config.additive:
        proposals = dict(zip(children, cast(list[Proposal], learned), strict=True))
        families = families_of(data, config.model, proposals)

    variables = {}
    for child, (variable, _) in zip(children, families, strict=True):
        name = data.names.variables[child]
        if cut := data.cuts.get(child):
            variable.thresholds = list(cut.threshold.cuts)
            variable.hysteresis = cut.threshold.hysteresis
            variable.unusual = cut.unusual
        elif threshold := config.events.threshold(name):
            variable.thresholds = list(threshold.cuts)
        variables[name] = variable
    edges = [edge for family in families for edge in family.edges]
    if mostly_ties(data):  # The score takes the order of events at its word, and here it is lost.
        for edge in edges:
            edge.probability = edge.probability if edge.required else min(edge.probability, 0.5)
    return Network(
        events=total.tally.events,
        start=total.start / 1e6,
        end=total.end / 1e6,
        transitions=total.tally.transitions,
        ties=total.tally.ties,
        calls=list(config.model.calls),
        variables=variables,
        edges=edges,
        together=list(moving_together(data).values()),
        warnings=caveats(data, config, from_log=search_mode(data, config) != "all_families"),
        unwatched=unwatched_time(data),
    )


def search_mode(data: Dataset, config: Config) -> str:
    """`additive`, `all_families`, or `pool` where the counts of all families do not fit."""
    if config.additive:
        return "additive"
    return "all_families" if data.total.counts.basis.order >= config.model.max_parents else "pool"
