"""One set of ids for all workers, so that their counts add up as they are."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

from ctbn_stream.events.names import LimitError, Names

Addition = tuple[str, str | None]
"""A variable, and a state of it."""


class Vocabulary:
    """The variables and states that came up since the workers started, in the order of their ids.

    Every copy of the names takes them in this order. The limits bound how many there are.
    """

    def __init__(self, names: Names) -> None:
        self._names = names
        self._additions: list[Addition] = []

    def add(self, variable: str, states: Sequence[str | None], known: int) -> list[Addition]:
        """Adds the states that fit the limits. Returns all additions after the first `known`."""
        with suppress(LimitError):  # The caller then finds the same limit in its own copy.
            for state in states:
                if not has(self._names, variable, state):
                    take(self._names, [(variable, state)])
                    self._additions.append((variable, state))
        return self._additions[known:]


def has(names: Names, variable: str, state: str | None) -> bool:
    """Returns whether `names` already has this variable with this state."""
    found = names.find_variable(variable)
    return found is not None and state in names.states[found]


def take(names: Names, additions: Iterable[Addition]) -> None:
    """Adds variables and states to `names` directly, without asking the `Vocabulary`."""
    for variable, state in additions:
        Names.state(names, Names.variable(names, variable), state)


class WorkerNames(Names):
    """Asks the `Vocabulary` for new variables and states, and numbers new entities by itself.

    Of `workers`, worker w gives out the entity ids that leave the remainder w.
    """

    def join(
        self,
        worker: int,
        workers: int,
        add: Callable[[str, Sequence[str | None], int], list[Addition]],
    ) -> None:
        """Sets this worker's number, and the function that calls `Vocabulary.add`."""
        self._worker, self._workers, self._add = worker, workers, add
        self.additions: list[Addition] = []

    def check(self, entity: str, variable: str, states: Sequence[str | None]) -> None:
        super().check(entity, variable, states)
        if self._ask(variable, states):
            super().check(entity, variable, states)

    def variable(self, name: str) -> int:
        self._ask(name, ())
        return super().variable(name)

    def state(self, variable: int, name: str | None) -> int:
        self._ask(self.variables[variable], [name])
        return super().state(variable, name)

    def _free_entity(self) -> int:
        while (entity := super()._free_entity()) % self._workers != self._worker:
            pass
        return entity

    def _ask(self, variable: str, states: Sequence[str | None]) -> bool:
        missing = [state for state in (None, *states) if not has(self, variable, state)]
        if missing:
            additions = self._add(variable, missing, len(self.additions))
            take(self, additions)
            self.additions += additions
        return bool(missing)
