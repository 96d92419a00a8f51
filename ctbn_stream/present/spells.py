"""Writes sentences about polled data: what is usual for a number, and how its spells spread."""

from ctbn_stream.model.network import Edge, Variable
from ctbn_stream.present.sentences import digits_between, measured


def spells_reached(edge: Edge) -> str:
    """Describes an edge that was found by implication."""
    return (
        f"{edge.child} was bad in {edge.reached:,} of the {edge.spells:,} spells of {edge.parent}"
    )


def cut_in_words(variable: Variable) -> str:
    """Describes a band that was learned from the data, or the cut of a model that has none.

    >>> from ctbn_stream.model.network import Band
    >>> band = Band([0.0] * 24, [20.0, 40.0] * 12, [31.0, 58.0] * 12, [])
    >>> cut_in_words(Variable(["high", "low"], [], band=band))
    'usually 20 to 40 by the time of day, and high above 31 to 58'
    >>> cut_in_words(Variable(["high", "low"], [], thresholds=[0.2], hysteresis=0.05))
    'high from 0.2 up, until it is back under 0.15'
    """
    if band := variable.band:
        is_low = variable.unusual == "low"
        edges, bad = (band.low, "low under") if is_low else (band.high, "high above")
        digits = max(map(digits_between, band.centre, edges))
        usual, edge = (
            " to ".join(dict.fromkeys(measured(end, digits) for end in (min(own), max(own))))
            for own in (band.centre, edges)
        )
        when = " by the time of day" * (" to " in usual + edge)
        return f"usually {usual}{when}, and {bad} {edge}"
    upper = (variable.thresholds or [0])[0]
    lower = upper - (variable.hysteresis or 0)
    if variable.unusual == "low":
        return f"low under {lower:.10g}, until it is back at {upper:.10g}"
    return f"high from {upper:.10g} up, until it is back under {lower:.10g}"
