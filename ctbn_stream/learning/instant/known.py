"""Holds what the search knows before it looks at any spell."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ctbn_stream.config.calls import Calls
from ctbn_stream.model.network import InferredCall

_GUIDING = 0.8
"""A call rules out the reverse edge, so one that is inferred must be at least this likely."""


class Known(NamedTuple):
    calls: frozenset[tuple[str, str]] = frozenset()
    """The calls that guide the search, by caller and callee."""
    likely: frozenset[tuple[str, str]] = frozenset()
    """All the inferred calls, including those that are too doubtful for that."""
    held: frozenset[tuple[str, str]] = frozenset()
    """The edges that were published last, by the names of parent and child."""
    pairs: Mapping[tuple[int, int], int] | None = None
    """If it is set, only these pairs are tried, in either direction. Each has its delay."""

    @classmethod
    def of(
        cls,
        given: Calls,
        inferred: Sequence[InferredCall] = (),
        held: Sequence[tuple[str, str]] = (),
    ) -> "Known":
        likely = {(call.caller, call.callee): call.probability for call in inferred}
        guiding = (call for call, chance in likely.items() if chance >= _GUIDING)
        return cls(frozenset({*given, *guiding}), frozenset(likely), frozenset(held))

    def is_held(self, names: Sequence[str], parent: int, child: int) -> bool:
        return (names[parent], names[child]) in self.held
