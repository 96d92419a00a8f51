"""Defines the states of a variable whose numbers are judged, and their names in a model."""

import re
from collections.abc import Sequence

from ctbn_stream.events.names import DEFAULT

USUAL, ABOVE, BELOW, FIRST_WORD = range(DEFAULT + 1, DEFAULT + 5)
"""The ids of a judged variable's states. Words that it reports in place of a number come last."""

MOST_WORDS = 100

_NO_NUMBER = re.compile(r"(?i)[+-]?(nan|inf(inity)?)")
_NAMES = {"high": ("low", "high", "very low"), "low": ("high", "very high", "low")}


def state_names(unusual: str, words: Sequence[str], default: str | None) -> list[str | None]:
    """Returns a judged variable's states by their ids. `unusual` is the side of its trouble.

    The usual state takes the other side's name, so that most variables have just `low` and `high`.

    >>> state_names("high", ["timeout"], None)[USUAL:]
    ['low', 'high', 'very low', 'timeout']
    """
    return [None, default or "", *_NAMES[unusual], *words]


def bad_state(unusual: str) -> int:
    """Returns the id of the state that is called `unusual`."""
    return ABOVE if unusual == "high" else BELOW


def id_of_word(word: str, words: Sequence[str]) -> int | None:
    """Returns the id of a word in a judged variable. A state's own name stands for that state."""
    known = {name: USUAL + i for i, name in enumerate(_NAMES["high"])} | {"very high": ABOVE}
    return known.get(word) or (FIRST_WORD + words.index(word) if word in words else None)


def means_no_number(word: str) -> bool:
    """Returns whether a word is how a program writes NaN or an infinity."""
    return _NO_NUMBER.fullmatch(word) is not None
