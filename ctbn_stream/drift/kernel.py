"""The compiled loops behind `effects` and `series`."""

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.compiled import kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

MARKS = 3
_STORMY = 4.0
"""A series is stormy if it varies from pane to pane this many times as much as a CTBN's would."""
_CLIP = 3.0
"""No pane counts for more than this many standard deviations."""
_FAR = 2.0
_WANDER = 0.1
"""The variance of a log rate from pane to pane that is taken for granted. It caps a pane's say."""
_LEAST_BEFORE = 0.15
"""The share of a series' information that must lie before a step."""
_NOTHING = 1e-9


@kernel
def residuals(
    time: Floats, jumps: Ints, sources: Ints, known: Ints, first: Ints, signs: Floats, about: Ints
) -> tuple[Floats, Floats]:
    """From tables as [pane, pair, context, the parent's place, the child's place or jump]."""
    panes, pairs, contexts, places, width = jumps.shape
    excess, variance = np.zeros((len(about), panes)), np.zeros((len(about), panes))
    by_jump = np.empty((2, width, places, panes))
    stay, count = np.empty((places, panes)), np.empty((places, panes))
    work = np.empty((5, max(places, panes)))
    own_excess, own_variance = np.empty((places, panes)), np.empty((places, panes))
    row = 0
    for f in range(pairs):
        by_jump.fill(0.0)
        for c in range(contexts):
            for j in range(width):
                for t in range(panes):
                    for u in range(known[f]):
                        count[u, t] = jumps[t, f, c, u, j] * (t >= first[f])
                        held = time[t, f, c, u, sources[f, j]] * (t >= first[f])
                        stay[u, t] = max(held, 1e-6 * count[u, t])  # No stay is under one tick.
                _fit(stay, count, known[f], work, own_excess, own_variance)
                for u in range(known[f]):
                    for t in range(panes):
                        by_jump[0, j, u, t] += own_excess[u, t]
                        by_jump[1, j, u, t] += own_variance[u, t]
        while row < len(about) and about[row, 0] == f:
            u = about[row, 1]
            for j in range(width):
                sign = signs[f, about[row, 2], j]
                for t in range(panes if sign else 0):
                    excess[row, t] += sign * by_jump[0, j, u, t]
                    variance[row, t] += by_jump[1, j, u, t]
            row += 1
    return excess, variance


@kernel
def _fit(
    stay: Floats, count: Floats, places: int, work: Floats, excess: Floats, variance: Floats
) -> None:
    """Fit a base rate to each pane and an effect to each place, in turn. Arrays are [place, pane].

    A stormy series is then fitted again with less say for the storms, so that its usual pane is as
    often above the fit as below.
    """
    panes = stay.shape[1]
    total, base, say, effect, elsewhere = work[0], work[1], work[2], work[3], work[4]
    for t in range(panes):
        total[t], base[t], say[t], elsewhere[t] = 0.0, 1.0, 1.0, 0.0
    for u in range(places):
        for t in range(panes):
            total[t] += count[u, t]
            elsewhere[t] += stay[u, t]
    for turn in range(15):
        for u in range(places):
            seen, expected = 0.0, 1e-300
            for t in range(panes):
                seen += say[t] * count[u, t]
                expected += say[t] * base[t] * stay[u, t]
            effect[u] = seen / expected
        for t in range(panes):
            base[t] = 1e-200
        for u in range(places):
            for t in range(panes):
                base[t] += effect[u] * stay[u, t]
        for t in range(panes):
            base[t] = total[t] / base[t]
        if turn < 2:
            continue
        storms = turn > 2
        for u in range(places):
            for t in range(panes):
                expected = base[t] * effect[u] * stay[u, t]
                excess[u, t] = count[u, t] - expected
                spread = max(expected * (1 - expected / max(total[t], 1.0)), _NOTHING)
                variance[u, t] = spread if 0 < stay[u, t] < elsewhere[t] else 0.0
            storms = storms or _is_stormy(excess[u], variance[u])
        if not storms:
            return
        for t in range(panes):
            say[t] = 1.0
            for u in range(places):
                outlying = abs(excess[u, t]) / np.sqrt(4 * variance[u, t] + 1)
                say[t] = min(say[t], 1 / max(outlying, 1.0) / np.sqrt(1 + variance[u, t]))


@kernel
def stormy(excess: Floats, variance: Floats) -> NDArray[np.bool_]:
    found = np.empty(len(excess), np.bool_)
    for s in range(len(excess)):
        found[s] = _is_stormy(excess[s], variance[s])
    return found


@kernel
def _is_stormy(excess: Floats, variance: Floats) -> bool:
    """Whether neighbouring panes differ far more than a CTBN's would. A step hardly adds to that.

    Busy series show it in the gaps' sizes, and sparse ones in the number of outlying panes.
    """
    gaps, usual_gaps, outliers, usual_outliers = 0.0, 2.0, 0, 0.5
    for t in range(1, len(excess)):
        gap, spread = (excess[t] - excess[t - 1]) ** 2, variance[t] + variance[t - 1]
        gaps, usual_gaps = gaps + gap, usual_gaps + spread
        outliers += min(excess[t] ** 2, gap) > 12 * variance[t] + 0.25
        usual_outliers += variance[t] if variance[t] < 0.05 else 0.01
    return gaps > _STORMY * usual_gaps or outliers > _STORMY * usual_outliers


@kernel
def view(
    excess: Floats, variance: Floats, rows: Ints, calm: int, values: Floats, weights: Floats
) -> None:
    """Fill `values` and `weights` as `series.Views` describes them."""
    panes = excess.shape[1]
    z, weight = np.empty(panes), np.empty(panes)
    for v in range(calm):
        level, total = 0.0, 1e-300
        for t in range(panes):
            spread = variance[rows[v], t] * (variance[rows[v], t] > 1e3 * _NOTHING)
            z[t] = min(max(excess[rows[v], t] / np.sqrt(spread + 1e-300), -_CLIP), _CLIP)
            z[t] *= spread > 0
            weight[t] = np.sqrt(spread / (1 + _WANDER * spread))
            level += z[t] * weight[t]
            total += weight[t] ** 2
        for t in range(panes):
            values[t, v], weights[t, v] = z[t] - level / total * weight[t], weight[t]
    for v in range(calm, len(rows), MARKS):
        # Far is measured by the geometric mean of the gaps, which storms hardly move.
        logs, seen, previous = 0.0, 0, 0.0
        for t in range(panes):
            z[t] = excess[rows[v], t] / np.sqrt(variance[rows[v], t] + 0.05)
            if variance[rows[v], t] > 0:
                logs += np.log(abs(z[t] - previous) + 0.1)
                seen, previous = seen + 1, z[t]
        far = _FAR * np.exp(logs / max(seen, 1))
        for t in range(panes):
            if variance[rows[v], t] > 0:
                weights[t, v] = weights[t, v + 1] = weights[t, v + 2] = 1.0
                values[t, v] = z[t] > 1e-6
                values[t, v + 1] = z[t] > max(far, 1.0)
                values[t, v + 2] = z[t] < -max(far, 1.0)


@kernel
def scan_residuals(
    values: Floats, weights: Floats, calm: int, orders: Ints, strengths: Floats, lengths: Ints
) -> None:
    """The sum of squares that a step explains, over the variance that it leaves, or over 1."""
    total, squares, seen = np.zeros(calm), np.zeros(calm), np.zeros(calm)
    for t in range(len(values)):
        for v in range(calm):
            total[v] += weights[t, v] ** 2
            squares[v] += values[t, v] ** 2
            seen[v] += weights[t, v] > 0
    sums, sizes, now = np.empty(calm), np.empty(calm), np.empty(calm)
    for o in range(len(orders)):
        best, length = strengths[o], lengths[o]
        for v in range(calm):
            sums[v] = sizes[v] = 0.0
        for k in range(orders.shape[1]):
            value, weight = values[orders[o, k]], weights[orders[o, k]]
            for v in range(calm):
                sums[v] += value[v] * weight[v]
                sizes[v] += weight[v] ** 2
            for v in range(calm):
                rest = total[v] - sizes[v]
                explained = sums[v] ** 2 * total[v] / (sizes[v] * rest + 1e-300)
                now[v] = explained if rest > _LEAST_BEFORE * total[v] else 0.0
            for v in range(calm):
                length[v] += (k + 1 - length[v]) * (now[v] > best[v])
            for v in range(calm):
                best[v] = now[v] if now[v] > best[v] else best[v]
        for v in range(calm):
            best[v] /= max(1.0, (squares[v] - best[v]) / max(seen[v] - 2, 1.0))


@kernel
def scan_marks(
    values: Floats, weights: Floats, calm: int, orders: Ints, strengths: Floats, lengths: Ints
) -> None:
    """The likelihood ratio G of the table of marked or not against before or after."""
    panes = len(values)
    nlogn, marks, exposed = (
        np.zeros(panes + 1),
        np.empty(panes, np.int64),
        np.empty(panes, np.int64),
    )
    for n in range(1, panes + 1):
        nlogn[n] = n * np.log(n)
    for v in range(calm, values.shape[1]):
        marked = size = 0
        for t in range(panes):
            marks[t], exposed[t] = values[t, v], weights[t, v]
            marked, size = marked + marks[t], size + exposed[t]
        whole = nlogn[size] - nlogn[marked] - nlogn[size - marked]
        for o in range(len(orders) if 0 < marked < size else 0):
            x, n, best, length = 0, 0, _NOTHING, 0
            for k in range(orders.shape[1]):
                x, n = x + marks[orders[o, k]], n + exposed[orders[o, k]]
                after = nlogn[x] + nlogn[n - x] - nlogn[n]
                before = nlogn[marked - x] + nlogn[size - n - marked + x] - nlogn[size - n]
                if after + before + whole > best and size - n > _LEAST_BEFORE * size:
                    best, length = after + before + whole, k + 1
            strengths[o, v - calm], lengths[o, v - calm] = 2 * best * (length > 0), length
