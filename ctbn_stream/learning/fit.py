"""From a window's data to a model."""

from collections.abc import Callable, Iterable, Sequence

from ctbn_stream.config import Config
from ctbn_stream.counts.window import Dataset
from ctbn_stream.learning.tables import Family, learn_table
from ctbn_stream.model.network import Model

LearnFamilies = Callable[[Dataset, Config, Sequence[int]], Iterable[Family]]


def learn_families(data: Dataset, config: Config, children: Sequence[int]) -> Iterable[Family]:
    """Cycles are allowed, so each child is learned by itself, and any split gives the same."""
    return (learn_table(data, config.model, child) for child in children)


def fit(data: Dataset | None, config: Config, learn: LearnFamilies = learn_families) -> Model:
    """`learn` is where the work can be spread over machines, or shown as progress."""
    if data is None:
        return Model(variables={})
    children, total = data.axes.variables, data.total
    families = list(learn(data, config, children))
    return Model(
        events=total.tally.events,
        start=total.start / 1e6,
        end=total.end / 1e6,
        transitions=total.tally.transitions,
        ties=total.tally.ties,
        variables={
            data.names.variables[child]: family.variable
            for child, family in zip(children, families, strict=True)
        },
        edges=[edge for family in families for edge in family.edges],
    )


def search_mode(data: Dataset, config: Config) -> str:
    """`additive`, `all_families`, or `pool` where the counts of all families do not fit."""
    if config.additive:
        return "additive"
    return "all_families" if data.total.counts.basis.order >= config.model.max_parents else "pool"
