"""The compiled loops that fill, convert and read counts. `basis` describes their layout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.compiled import bare_kernel, kernel
from ctbn_stream.counts.basis import ABSENT, BASE, STATES
from ctbn_stream.counts.trajectory import WATCH
from ctbn_stream.events.batch import UNKNOWN

Ints = NDArray[np.int64]
Numbers = NDArray[Any]


@kernel
def tally(
    time: Ints,
    entity: NDArray[np.int32],
    variable: NDArray[np.int16],
    state: NDArray[np.int8],
    states: NDArray[np.int8],
    watched: NDArray[np.bool_],
    initial_state: int,
    edges: Ints,
    feature_of: NDArray[np.int32],
    jumps: Ints,
    first_jump: Ints,
    binomials: Ints,
    offsets: Ints,
    durations: Numbers,
    by_feature: Numbers,
    counts: Ints,
) -> None:
    """Counts a trajectory into one row of `durations` and `counts` for each span between `edges`.

    A set of features that starts to hold is credited with all the time that is left in the span,
    and one that stops is debited with it. These entries go to `by_feature[span, f, rest]`, since
    the ranks of the other active features are the same ones that the jump is counted under.
    """
    order = len(binomials) - 2
    ranks = np.empty(offsets[order + 2], np.uint32)
    active = np.empty(states.shape[1] + 1, np.int64)
    current = np.empty(states.shape[1], np.int64)
    passing = np.empty(states.shape[1], np.int64)
    row = 0
    for e in range(len(watched)):
        on, n = watched[e], 0
        if on:
            for v in range(len(current)):
                current[v] = states[e, v]
            n = _activate(current, feature_of, active)
        for span in range(len(edges) - 1):
            end = edges[span + 1]
            if on:
                for i in range(_subsets(active, n, -1, order + 1, binomials, offsets, ranks)):
                    durations[span, ranks[i]] += end - edges[span]
            final = span == len(edges) - 2
            group_end = row
            while row < len(time) and entity[row] == e and (final or time[row] < end):
                v, new, left = variable[row], state[row], end - time[row]
                if v == WATCH:
                    on = new != 0
                    if on:
                        current[:] = initial_state
                        n = _activate(current, feature_of, active)
                    for i in range(_subsets(active, n, -1, order + 1, binomials, offsets, ranks)):
                        durations[span, ranks[i]] += left if on else -left
                    row += 1
                    continue

                alone = False
                if row >= group_end:
                    group_end = row + 1
                    while (
                        group_end < len(time)
                        and time[group_end] == time[row]
                        and entity[group_end] == e
                        and variable[group_end] != WATCH
                    ):
                        group_end += 1
                    alone = group_end == row + 1
                    if not alone:  # Count all the instant's jumps before any of them takes effect.
                        for tied in range(row, group_end):
                            passing[variable[tied]] = current[variable[tied]]
                        for tied in range(row, group_end):
                            u, to = variable[tied], state[tied]
                            if passing[u] != UNKNOWN and to != UNKNOWN:
                                jump = _jump(jumps, first_jump, u * STATES + passing[u], to)
                                own = feature_of[u * STATES + current[u]]
                                for i in range(
                                    _subsets(active, n, own, order, binomials, offsets, ranks)
                                ):
                                    counts[span, jump, ranks[i]] += 1
                            passing[u] = to

                label = v * STATES + current[v]
                leaving, entering = feature_of[label], feature_of[v * STATES + new]
                if leaving != BASE:
                    n = _remove(active, n, leaving)
                size = _subsets(active, n, -1, order, binomials, offsets, ranks)
                if alone and current[v] != UNKNOWN and new != UNKNOWN:
                    _spread(counts[span, _jump(jumps, first_jump, label, new)], ranks, size, 1)
                if leaving != BASE:
                    _spread(by_feature[span, leaving], ranks, size, -left)
                if entering != BASE:
                    _spread(by_feature[span, entering], ranks, size, left)
                    n = _insert(active, n, entering)
                current[v] = new
                row += 1

    members = np.empty(order + 2, np.int64)
    for span in range(len(edges) - 1):
        for feature in range(by_feature.shape[1]):
            for rank in range(by_feature.shape[2]):
                if by_feature[span, feature, rank]:
                    size = _insert(members, _unrank(rank, binomials, offsets, members), feature)
                    cell = _rank(members, size, binomials, offsets)
                    durations[span, cell] += by_feature[span, feature, rank]


@kernel
def convert(
    index: NDArray[np.uint32],
    values: Numbers,
    sign: int,
    width: int,
    owners: Ints,
    features: Ints,
    binomials: Ints,
    offsets: Ints,
    rows: Ints,
    feature_of: NDArray[np.int32],
    old_base: Ints,
    most: int,
    new_binomials: Ints,
    new_offsets: Ints,
    out: Numbers,
) -> None:
    """Adds rows of `width` cells, each of the variable `owners[row]`, to `out` in another basis.

    `old_base[v]` is the feature that a variable's former base state now is, or BASE. That state
    holds when none of the variable's former features does, so it takes all that the sets without
    the variable have, less what the sets with it have.
    """
    moved = np.flatnonzero(old_base != BASE)
    members = np.empty(len(binomials) + 1, np.int64)
    target = np.empty(most + 1, np.int64)
    extras = np.empty(most + 1, np.int64)
    for entry in range(len(values)):
        if not values[entry]:
            continue
        row, rank = divmod(np.int64(index[entry]) if len(index) else entry, width)
        size = _unrank(rank, binomials, offsets, members)
        if size > most:
            continue
        swappable = 0
        for i in range(size):
            members[i] = features[members[i]]
            swappable |= (old_base[members[i] // STATES] != BASE) << i
        swapped = swappable
        while swapped >= 0:
            n, value = 0, sign * values[entry]
            for i in range(size):
                feature = feature_of[members[i]]
                if swapped >> i & 1:
                    feature, value = old_base[members[i] // STATES], -value
                if feature != BASE:
                    n = _insert(target, n, feature)
            swapped = (swapped - 1) & swappable if swapped else -1
            if n < size:
                continue
            # Depth first through every set of the other moved variables that there is room for.
            out[rows[row], _rank(target, n, new_binomials, new_offsets)] += value
            candidate = 0
            while True:
                if n < most and candidate < len(moved):
                    free = moved[candidate] != owners[row]
                    for i in range(size):
                        free &= members[i] // STATES != moved[candidate]
                    if free:
                        extras[n] = candidate
                        n = _insert(target, n, old_base[moved[candidate]])
                        out[rows[row], _rank(target, n, new_binomials, new_offsets)] += value
                    candidate += 1
                elif n > size:
                    candidate = extras[n - 1] + 1
                    n = _remove(target, n, old_base[moved[candidate - 1]])
                else:
                    break


@kernel
def read(
    families: Ints,
    axis_states: Ints,
    axis_sizes: Ints,
    axis_first_jump: Ints,
    jump_rows: Ints,
    feature_of: NDArray[np.int32],
    binomials: Ints,
    offsets: Ints,
    time_index: NDArray[np.uint32],
    time_values: Numbers,
    jump_index: NDArray[np.uint32],
    jump_values: Ints,
    durations: Numbers,
    counts: Ints,
) -> None:
    """Fills `durations[family, context, state]` and `counts[family, context, jump]`."""
    width = offsets[len(binomials) - 1]
    members = np.empty(families.shape[1] + 1, np.int64)
    for f in range(len(families)):
        child, parents, contexts = families[f, 0], 0, 1
        while parents + 1 < families.shape[1] and families[f, parents + 1] >= 0:
            parents += 1
            contexts *= axis_sizes[families[f, parents]]
        first, last = axis_first_jump[child], axis_first_jump[child + 1]

        # A base state's cell first gets the sum over all of its variable's states.
        for context in range(contexts):
            n, rest, possible = 0, context, True
            for p in range(parents, 0, -1):
                v = families[f, p]
                rest, place = divmod(rest, axis_sizes[v])
                feature = feature_of[v * STATES + axis_states[v, place]]
                possible &= feature != ABSENT
                if feature >= 0:
                    n = _insert(members, n, feature)
            if not possible:
                continue
            rank = _rank(members, n, binomials, offsets)
            for jump in range(first, last):
                if jump_rows[jump] >= 0:
                    cell = jump_rows[jump] * width + rank
                    counts[f, context, jump - first] = _value(jump_index, jump_values, cell)
            remainder, base_place = _value(time_index, time_values, rank), -1
            for place in range(axis_sizes[child]):
                feature = feature_of[child * STATES + axis_states[child, place]]
                if feature == BASE:
                    base_place = place
                elif feature != ABSENT:
                    cell = _rank(members, _insert(members, n, feature), binomials, offsets)
                    _remove(members, n + 1, feature)
                    durations[f, context, place] = _value(time_index, time_values, cell)
                    remainder -= durations[f, context, place]
            if base_place >= 0:
                durations[f, context, base_place] = remainder

        # Then the other states are taken out of it, one parent at a time.
        stride = 1
        for p in range(parents, 0, -1):
            v = families[f, p]
            for base_place in range(axis_sizes[v]):
                if feature_of[v * STATES + axis_states[v, base_place]] == BASE:
                    for context in range(contexts):
                        step = (base_place - context // stride % axis_sizes[v]) * stride
                        if step:
                            for place in range(axis_sizes[child]):
                                durations[f, context + step, place] -= durations[f, context, place]
                            for jump in range(last - first):
                                counts[f, context + step, jump] -= counts[f, context, jump]
            stride *= axis_sizes[v]


@bare_kernel
def _subsets(
    active: Ints,
    n: int,
    skip: int,
    most: int,
    binomials: Ints,
    offsets: Ints,
    ranks: NDArray[np.uint32],
) -> int:
    """Writes to `ranks` the ranks of all sets of up to `most` active features other than `skip`.

    Returns how many there are. The sets that end in one feature extend the sets, smaller by one, of
    the features before it, whose ranks are already written.
    """
    ranks[0], size, smaller = 0, 1, 1
    for i in range(n):
        ranks[np.uint64(size)] = active[i] + 1
        size += active[i] != skip
    for j in range(2, most + 1):
        begin, before = size, 0
        for i in range(n):
            if active[i] != skip:
                shift = np.uint32(binomials[j, active[i]] + offsets[j] - offsets[j - 1])
                for k in range(binomials[j - 1, before]):
                    ranks[np.uint64(size + k)] = ranks[np.uint64(smaller + k)] + shift
                size += binomials[j - 1, before]
                before += 1
        smaller = begin
    return size


@bare_kernel
def _spread(row: Numbers, ranks: NDArray[np.uint32], size: int, value: int) -> None:
    for i in range(size):
        row[ranks[i]] += value


@bare_kernel
def _rank(members: Ints, size: int, binomials: Ints, offsets: Ints) -> int:
    rank = offsets[size]
    for i in range(size):
        rank += binomials[i + 1, members[i]]
    return rank


@bare_kernel
def _unrank(rank: int, binomials: Ints, offsets: Ints, members: Ints) -> int:
    size = 0
    while rank >= offsets[size + 1]:
        size += 1
    rank -= offsets[size]
    for j in range(size, 1, -1):
        low, high = 0, binomials.shape[1] - 1
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if binomials[j, middle] <= rank else (low, middle)
        members[j - 1] = low
        rank -= binomials[j, low]
    members[0] = rank
    return size


@bare_kernel
def _insert(members: Ints, size: int, feature: int) -> int:
    place = size
    while place and members[place - 1] > feature:
        members[place] = members[place - 1]
        place -= 1
    members[place] = feature
    return size + 1


@bare_kernel
def _remove(members: Ints, size: int, feature: int) -> int:
    for place in range(size - 1):
        members[place] = members[place + (members[place] >= feature)]
    return size - 1


@bare_kernel
def _activate(current: Ints, feature_of: NDArray[np.int32], active: Ints) -> int:
    n = 0
    for v in range(len(current)):
        active[n] = feature_of[v * STATES + current[v]]
        n += active[n] != BASE
    return n


@bare_kernel
def _jump(jumps: Ints, first_jump: Ints, label: int, to: int) -> int:
    low, high = first_jump[label // STATES], first_jump[label // STATES + 1]
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if jumps[middle] <= label * STATES + to else (low, middle)
    return low


@bare_kernel
def _value(index: NDArray[np.uint32], values: Numbers, cell: int) -> Any:
    if len(index) == 0:
        return values[cell] if len(values) else 0
    low, high = 0, len(index)
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if index[middle] <= cell else (low, middle)
    return values[low] if index[low] == cell else 0
