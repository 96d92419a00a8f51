"""Whether an effect that changed came, went or stayed, and whether the change matters."""

import math

from ctbn_stream.drift.effects import Effect
from ctbn_stream.drift.events import Kind

CLEAR = math.log(1.5)
"""The smallest effect, and the smallest change of one, that is worth a word."""
_CLEAR_IN_STORMS = math.log(3)
_SHARED_STORMS = math.log(10)
"""The effect that two alarms with no edge can show, by being in the same storms."""
_KINDS: dict[tuple[bool, bool], Kind | None] = {
    (False, False): None,
    (False, True): "edge_added",
    (True, False): "edge_removed",
    (True, True): "edge_changed",
}
"""By whether the parent had an effect before, and has one now."""


def kind_of(each: list[tuple[Effect, Effect]], told: int) -> Kind | None:
    """From the effect on each move, before and after."""
    change = abs(math.log(each[told][1].ratio / each[told][0].ratio))
    # Beside a large change, a faint effect is more likely a shared cause than an edge.
    least, clear = max(CLEAR, 0.4 * change), 9 + 2 * math.log(len(each))
    was, now = (
        any(effect.size > least and effect.z**2 > clear for effect in side)
        for side in zip(*each, strict=True)
    )
    return _KINDS[was, now] if change > CLEAR else None


def kind_in_storms(before: Effect, after: Effect, alarms: bool) -> Kind | None:
    """Storms tie every pair together somewhat, so only a large change of a large effect counts.

    It must show in the transitions too: a parent that sticks for days dilutes its effect by time.
    """
    if alarms:  # An alarm that seems to hold another back is merely part of other storms.
        before, after = (side._replace(ratio=max(side.ratio, 1)) for side in (before, after))
    change = math.log(after.ratio / before.ratio)
    odds = [(side.inside[0] + 0.5) / (side.outside[0] + 0.5) for side in (before, after)]
    if abs(change) < _CLEAR_IN_STORMS or math.log(odds[1] / odds[0]) / change < 1 / 3:
        return None
    sizes = [side.size * (side.z**2 > 9) for side in (before, after)]
    least = max(CLEAR, 0.4 * abs(change), max(sizes) - math.log(10))
    if alarms:
        least = max(least, min(_SHARED_STORMS, max(sizes) - CLEAR))
    was, now = (size > least for size in sizes)
    return _KINDS[was, now]
