"""Writes sentences about polled data: where a number was cut, and how its spells spread."""

from ctbn_stream.model.network import Edge, Variable


def spells_reached(edge: Edge) -> str:
    """Describes an edge that was found by implication."""
    return (
        f"{edge.child} was bad in {edge.reached:,} of the {edge.spells:,} spells of {edge.parent}"
    )


def cut_in_words(variable: Variable) -> str:
    """Describes a cut that was chosen from the data.

    >>> cut_in_words(Variable(["high", "low"], [], thresholds=[0.2], hysteresis=0.05))
    'high from 0.2 up, until it is back under 0.15'
    """
    upper = (variable.thresholds or [0])[0]
    lower = upper - (variable.hysteresis or 0)
    if variable.unusual == "low":
        return f"low under {lower:.10g}, until it is back at {upper:.10g}"
    return f"high from {upper:.10g} up, until it is back under {lower:.10g}"
