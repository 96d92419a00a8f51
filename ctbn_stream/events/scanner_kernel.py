"""Scans ordinary events in compiled code. It rejects nothing, but may give up on a message.

Every message is followed by a newline, and nothing here reads past one but `scan`, so the loops
need no other bound. Indexes are cast to unsigned, which spares the test for negative ones.
"""

import numpy as np
from numpy import uint64 as u
from numpy.typing import NDArray

from ctbn_stream.compiled import bare_kernel
from ctbn_stream.events.batch import UNKNOWN
from ctbn_stream.events.times import EARLIEST, INVALID, LATEST

Bytes = NDArray[np.uint8]
Ints = NDArray[np.int64]

READ, UNSURE = 0, 1
"""What became of a message. Any other outcome is the hash of a name that is not in the table."""
ENTITIES, VARIABLES = -1, -2
"""The namespaces of the hash table. That of a variable's states is the variable's id. With system
scope, ENTITIES holds the components, and VARIABLES - c holds the variables of component c."""
LABELS, NUMBERS = -1, -2
"""These stand in `first_band` for a variable with no threshold. They say whether an integer that is
not in the table is a new label or a number."""
SPACE, OFFSET, LENGTH, ID = range(4)
"""The columns of the table. A free slot has the id -1."""

_TIME, _ENTITY, _VARIABLE, _STATE = range(4)
_NULL, _TEXT, _WORD, _INTEGER, _FRACTION, _OTHER = range(6)
_UNWANTED, _ARRAY = -1, -2
_TAB, _NEWLINE, _RETURN, _BLANK, _QUOTE, _BACKSLASH, _COMMA, _COLON = b'\t\n\r "\\,:'
_BRACE, _BRACKET, _END_BRACE, _END_BRACKET, _PLUS, _MINUS, _DOT, _ZERO = b"{[}]+-.0"
_A, _E, _F, _T, _U, _Z = b"aeftuz"
_LOWER = 32
_WORDS = np.frombuffer(b"null true false ", np.uint8)
_ESCAPES = np.frombuffer(b'"\\/bfnrt', np.uint8)
_DATE = np.frombuffer(b"0000-00-00T00:00:00", np.uint8)
_DAYS_BEFORE = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


@bare_kernel
def scan(
    data: Bytes,
    starts: Ints,
    ends: Ints,
    keys: Ints,
    key_text: Bytes,
    fields: Ints,
    nesting: int,
    system: int,
    table: NDArray[np.int32],
    text: Bytes,
    first_band: Ints,
    bands: NDArray[np.float64],
    stack: Ints,
    found: Ints,
    outcome: Ints,
    source: Ints,
    time: Ints,
    entity: NDArray[np.int32],
    variable: NDArray[np.int16],
    state: NDArray[np.int8],
    hold: NDArray[np.int8],
    value: NDArray[np.float32],
) -> int:
    """Fills in each message's outcome and the rows, and returns how many rows there are.

    A row of `keys` is (node, offset, length, next node): the paths as a tree, in which `fields`
    are the nodes wanted. A row of `bands` is (upper bound, state, hold). `stack` and `found`
    are room to work in. `system` is the id of the one entity with system scope, and else -1.
    """
    size = 0
    for message in range(len(starts)):
        p, end, first, result, in_array = starts[message], ends[message], size, UNSURE, False
        while size < len(time):
            p = _blanks(data, p)
            if data[u(p)] == _BRACKET and not in_array:
                p, in_array = _blanks(data, p + 1), True
            if data[u(p)] != _BRACE:
                break
            for i in range(4):
                found[u(fields[i]), 0] = _OTHER if i == _STATE else _NULL
            p = _object(data, p, keys, key_text, nesting, stack, found)
            if p < 0:
                break

            at = found[u(fields[_TIME])]
            t = INVALID if at[0] == _NULL else _time(data, at[1], at[2])
            if at[0] != _NULL and not EARLIEST <= t <= LATEST:
                break
            e = v = s = h = UNKNOWN
            number = np.float32(np.nan)
            for i in range(_ENTITY, _STATE + 1):
                node = u(fields[i])
                kind, a, b = found[node, 0], found[node, 1], found[node, 2]
                if kind == _NULL and i == _STATE:
                    continue
                if i == _STATE and first_band[u(v)] >= 0 and _INTEGER <= kind <= _FRACTION:
                    band = _band(data, a, b, bands, first_band[u(v)])
                    s, h = (int(bands[band, 1]), int(bands[band, 2])) if band >= 0 else (-1, -1)
                    continue
                if i == _STATE and kind == _FRACTION:
                    dot = _idle_dot(data, a, found[node, 2])
                    if dot < 0:
                        number = _single(data, a, b)
                        s = -1 if np.isnan(number) else UNKNOWN
                        continue
                    if data[u(a)] != _MINUS and dot - a <= 20:
                        kind, b = _INTEGER, dot
                if kind > _INTEGER:
                    s = -1
                    break
                space = ENTITIES if i == _ENTITY else v
                if i == _VARIABLE:
                    space = VARIABLES if system < 0 else VARIABLES - e
                slot, code = find(table, text, space, data, a, a if kind == _NULL else b)
                known = int(table[u(slot), ID])
                if known < 0 and i == _STATE and kind == _INTEGER and first_band[u(v)] == NUMBERS:
                    number = _single(data, a, b)
                    s = -1 if np.isnan(number) else UNKNOWN
                    continue
                if known < 0:
                    s, result = -1, code | 2
                    break
                if i == _ENTITY:
                    e = known
                elif i == _VARIABLE:
                    v = known
                else:
                    s = h = known
            if s < 0:
                break
            row = u(size)
            source[row], time[row], entity[row] = message, t, e if system < 0 else system
            variable[row], state[row], hold[row], value[row] = v, s, h, number
            size += 1

            p = _blanks(data, p)
            if in_array:
                if data[u(p)] == _COMMA:
                    p += 1
                    continue
                if data[u(p)] != _END_BRACKET:
                    break
                p, in_array = _blanks(data, p + 1), False
            if data[u(p)] != _NEWLINE:
                break
            p += 1
            if p >= end:
                result = READ
                break
        outcome[message] = result
        size = size if result == READ else first
    return size


@bare_kernel
def find(
    table: NDArray[np.int32], text: Bytes, space: int, data: Bytes, start: int, end: int
) -> tuple[int, int]:
    """Returns the slot that holds a name, or the free slot where it belongs, and its hash."""
    code = u(space + 3) * u(0x9E3779B97F4A7C15)
    for p in range(start, end):
        code = (code ^ u(data[u(p)])) * u(0x100000001B3)
    code = ((code ^ (code >> u(29))) * u(0x9E3779B97F4A7C15)) >> u(24)
    mask = u(len(table) - 1)
    slot = code & mask
    while table[slot, ID] >= 0:
        if table[slot, SPACE] == space and table[slot, LENGTH] == end - start:
            p, shift = start, table[slot, OFFSET] - start
            while p < end and data[u(p)] == text[u(p + shift)]:
                p += 1
            if p == end:
                break
        slot = (slot + u(1)) & mask
    return int(np.int64(slot)), int(np.int64(code))


@bare_kernel
def _object(
    data: Bytes, p: int, keys: Ints, key_text: Bytes, nesting: int, stack: Ints, found: Ints
) -> int:
    """Checks an object, and notes (kind, start, end) by node. Returns its end, or -1."""
    depth = node = seen = 0
    is_key = False
    while True:
        c, start, kind, escaped = data[u(p)], p, _OTHER, False
        if c == _QUOTE:
            p = start = p + 1
            while True:
                c = data[u(p)]
                if c == _QUOTE:
                    break
                p += 1
                if c == _BACKSLASH:
                    p, escaped = _escape(data, p), True
                if c < _BLANK or p < 0:
                    return -1
            kind, stop, p = _TEXT, p, p + 1
        elif is_key:
            return -1
        elif c in (_BRACE, _BRACKET):
            if depth == nesting:
                return -1
            stack[u(depth)] = node if c == _BRACE else _ARRAY
            depth, stop, p = depth + 1, p, p + 1
        else:
            p, kind = _scalar(data, p)
            if p < 0:
                return -1
            stop = p
        p = _blanks(data, p)

        if is_key:
            parent, node = stack[u(depth - 1)], _UNWANTED
            if data[u(p)] != _COLON or (escaped and parent >= 0):
                return -1
            for k in range(len(keys)):
                if keys[k, 2] == stop - start and keys[k, 0] == parent:
                    q, shift = start, keys[k, 1] - start
                    while q < stop and data[u(q)] == key_text[u(q + shift)]:
                        q += 1
                    if q == stop:
                        node = keys[k, 3]
                        if seen >> node & 1:
                            return -1
                        seen |= 1 << node
                        break
            p, is_key = _blanks(data, p + 1), False
            continue

        if node >= 0:
            found[u(node), 0], found[u(node), 1], found[u(node), 2] = kind, start, stop
        just_opened = stop == start and kind == _OTHER
        while data[u(p)] == (_END_BRACKET if stack[u(depth - 1)] == _ARRAY else _END_BRACE):
            depth, p, just_opened = depth - 1, _blanks(data, p + 1), False
            if depth == 0:
                return p
        if not just_opened:
            if data[u(p)] != _COMMA:
                return -1
            p = _blanks(data, p + 1)
        is_key, node = stack[u(depth - 1)] != _ARRAY, _UNWANTED


@bare_kernel
def _blanks(data: Bytes, p: int) -> int:
    while data[u(p)] == _BLANK or data[u(p)] == _TAB or data[u(p)] == _RETURN:
        p += 1
    return p


@bare_kernel
def _digits(data: Bytes, p: int) -> int:
    while _ZERO <= data[u(p)] <= _ZERO + 9:
        p += 1
    return p


@bare_kernel
def _whole(data: Bytes, start: int, end: int) -> int:
    value = 0
    for p in range(start, end):
        value = value * 10 + (data[u(p)] - _ZERO)
    return value


@bare_kernel
def _escape(data: Bytes, p: int) -> int:
    """Returns where the escape sequence after a backslash ends, or -1 if it is invalid."""
    for allowed in _ESCAPES:
        if data[p] == allowed:
            return p + 1
    if data[p] != _U:
        return -1
    for q in range(p + 1, p + 5):
        if not (_ZERO <= data[q] <= _ZERO + 9 or _A <= (data[q] | _LOWER) <= _F):
            return -1
    return p + 5


@bare_kernel
def _scalar(data: Bytes, start: int) -> tuple[int, int]:
    """Returns where a number, true, false or null ends, or -1 if it is invalid, and its kind."""
    p = start
    if data[u(p)] >= _A:
        w = 10 if data[p] == _F else 5 if data[p] == _T else 0
        kind = _WORD if w else _NULL
        while _WORDS[w] != _BLANK and _WORDS[w] == data[p]:
            p, w = p + 1, w + 1
        return p if _WORDS[w] == _BLANK else -1, kind
    first = start + (data[u(p)] == _MINUS)
    p, zero = _digits(data, first), data[u(first)] == _ZERO
    if p == first or (zero and p > first + 1):
        return -1, _OTHER
    # An integer's text is its label, but not that of -0 or of a huge one.
    kind = _FRACTION if (zero and first > start) or p - first > 20 else _INTEGER
    if data[u(p)] == _DOT:
        first, kind = p + 1, _FRACTION
        p = _digits(data, first)
    if p > first and (data[u(p)] | _LOWER) == _E:
        first, kind = p + 1 + (data[p + 1] == _PLUS or data[p + 1] == _MINUS), _OTHER
        p = _digits(data, first)
    return p if p > first else -1, kind


@bare_kernel
def _time(data: Bytes, start: int, end: int) -> int:
    """Parses the usual spellings of a time as `times.parse_time` does, or returns INVALID."""
    p = whole_end = _digits(data, start)
    is_date = p == start + 4 and data[u(p)] == _MINUS and end - start >= len(_DATE)
    if is_date:
        for i in range(len(_DATE)):
            c, wanted = data[u(start + i)], _DATE[i]
            if not (c == wanted or (wanted == _ZERO and _ZERO <= c <= _ZERO + 9)):
                return INVALID
        p = start + len(_DATE)
    elif p == start or p - start + (data[u(start)] == _ZERO + 9) > 19:
        return INVALID
    tenths = 0
    """The fraction, to seven digits."""
    if data[u(p)] == _DOT:
        first, p = p + 1, _digits(data, p + 1)
        if not 0 < p - first <= 40:
            return INVALID
        for q in range(first, first + 7):
            tenths = tenths * 10 + (data[u(q)] - _ZERO if q < p else 0)
    whole = _whole(data, start, whole_end)
    if not is_date:
        if p != end:
            return INVALID
        if whole < 10**11:
            return whole * 10**6 + (tenths + 5) // 10
        if whole < 10**14:
            return whole * 1000 + (tenths + 5000) // 10**4
        return whole + (tenths >= 5 * 10**6) if whole < 10**17 else (whole + 500) // 1000

    zone = 0
    if end - p == 6 and (data[p] == _PLUS or data[p] == _MINUS):
        if _digits(data, p + 1) != p + 3 or data[p + 3] != _COLON or _digits(data, p + 4) != end:
            return INVALID
        hours, minutes = _whole(data, p + 1, p + 3), _whole(data, p + 4, end)
        if hours > 23 or minutes > 59:
            return INVALID
        zone = (hours * 60 + minutes) * (1 if data[p] == _PLUS else -1)
    elif p + ((data[u(p)] | _LOWER) == _Z) != end:
        return INVALID
    month, day = _whole(data, start + 5, start + 7), _whole(data, start + 8, start + 10)
    hour, minute = _whole(data, start + 11, start + 13), _whole(data, start + 14, start + 16)
    second = _whole(data, start + 17, start + 19)
    if not (1 <= month <= 12 and hour <= 23 and minute <= 59 and second <= 60):
        return INVALID
    leap = whole % 4 == 0 and (whole % 100 != 0 or whole % 400 == 0)
    if not 1 <= day <= _DAYS_BEFORE[month] - _DAYS_BEFORE[month - 1] + (leap and month == 2):
        return INVALID
    years = whole - 1
    days = years * 365 + years // 4 - years // 100 + years // 400 - 719_162
    days += _DAYS_BEFORE[month - 1] + (leap and month > 2) + day - 1
    return (((days * 24 + hour) * 60 + minute - zone) * 60 + second) * 10**6 + (tenths + 5) // 10


@bare_kernel
def _idle_dot(data: Bytes, start: int, end: int) -> int:
    """Returns where a whole number's digits end, as in 12.0, or -1 if it has a fraction."""
    for p in range(start, end):
        if data[u(p)] == _DOT:
            for q in range(p + 1, end):
                if data[u(q)] != _ZERO:
                    return -1
            return p
    return end


@bare_kernel
def _decimal(data: Bytes, start: int, end: int) -> tuple[float, float]:
    """Returns a number and a bound on its error. Both are NaN if it has too many digits."""
    value, scale, step = 0.0 if end - start <= 23 else np.nan, 1.0, 1.0
    for p in range(start + (data[start] == _MINUS), end):
        if data[u(p)] == _DOT:
            step = 10.0
        else:
            value, scale = value * 10 + (data[u(p)] - _ZERO), scale * step
    # Under 2**53 both are exact, and so their quotient is the nearest float.
    doubt = 0.0 if value < 2.0**53 else 1e-13 * value / scale
    return value / (-scale if data[start] == _MINUS else scale), doubt


@bare_kernel
def _single(data: Bytes, start: int, end: int) -> np.float32:
    """Returns a number in single precision, or NaN if its rounding is in doubt."""
    value, doubt = _decimal(data, start, end)
    low, high = np.float32(value - doubt), np.float32(value + doubt)
    return low if low == high else np.float32(np.nan)


@bare_kernel
def _band(data: Bytes, start: int, end: int, bands: NDArray[np.float64], band: int) -> int:
    """Returns the first band from `band` on whose bound is over the number, or -1 if in doubt."""
    value, doubt = _decimal(data, start, end)
    while value - doubt >= bands[band, 0]:
        band += 1
    return band if value + doubt < bands[band, 0] else -1
