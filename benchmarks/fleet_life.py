"""Simulates the ordinary life of a fleet: 8 variables on 10 hosts, for 14 days."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.networks import network, random_graph
from ctbn_stream import Model
from ctbn_stream.config import Config
from ctbn_stream.events.batch import Batch
from ctbn_stream.events.names import Names
from ctbn_stream.inference.sample_ids import SampleIds
from ctbn_stream.inference.sampling import sample

HOUR = 3600 * 10**6
DAYS, HOSTS, VARIABLES = 14, 10, 8
MONDAY = 1_704_067_200 * 10**6

Arc = tuple[str, str]
Speed = Callable[[int], NDArray[np.float64] | float]
"""From the hour to a factor on the rates, as [variable, the state that it leaves]."""


class Group(NamedTuple):
    """Entities that live through the same hours."""

    names: Sequence[str]
    hours: range
    speed: Speed = lambda hour: 1.0


@dataclass
class Fleet:
    """Each variable goes bad every 30 to 90 minutes, for 5 to 15.

    It has up to two parents, each of which makes it go bad 4 to 8 times as often while bad itself.
    """

    seed: int
    added: tuple[Arc, int] | None = None
    """An edge, and the hour from which it is there."""
    effects: dict[Arc, float] = field(init=False)

    def __post_init__(self) -> None:
        self.random = np.random.default_rng(self.seed)
        self.graph = random_graph(VARIABLES, 2, self.random)
        self.rates = 1 / (60 * self.random.uniform([30, 5], [90, 15], (VARIABLES, 2)))
        arcs = [(parent, child) for child, parents in self.graph.items() for parent in parents]
        self.effects = {arc: self.random.uniform(4, 8) for arc in arcs}

    def some_variables(self, factor: float) -> NDArray[np.float64]:
        """Returns a speed at which three of the variables go bad that much more often."""
        speed = np.ones((VARIABLES, 2))
        speed[self.random.choice(VARIABLES, 3, replace=False), 0] = factor
        return speed

    def events(self, groups: Sequence[Group], config: Config) -> tuple[Batch, Names]:
        """Every entity first reports all its states, and then only its changes."""
        names, batches = Names(config.limits, config.events.default_state), []
        for group in groups:
            states, hours = None, list(group.hours)
            while hours:
                rates, effects = self._at(hours[0], group)
                alike = 1
                while alike < len(hours):
                    later = self._at(hours[alike], group)
                    if not np.array_equal(later[0], rates) or later[1] != effects:
                        break
                    alike += 1
                model = self._model(rates, effects)
                events = sample(
                    model,
                    3600 * alike,
                    entities=len(group.names),
                    seed=self.random,
                    start=MONDAY + hours[0] * HOUR,
                    states=states,
                )
                batches.append(SampleIds(model, names, group.names).batch(events))
                states, hours = events.final, hours[alike:]
        return Batch.join(batches).in_time_order(), names

    def _at(self, hour: int, group: Group) -> tuple[NDArray[np.float64], dict[Arc, float]]:
        added = {self.added[0]: 6.0} if self.added and hour >= self.added[1] else {}
        return self.rates * group.speed(hour), self.effects | added

    def _model(self, rates: NDArray[np.float64], effects: dict[Arc, float]) -> Model:
        graph = {child: [p for p, c in effects if c == child] for child in self.graph}

        def matrix(child: str, context: tuple[int, ...]) -> list[list[float]]:
            up, down = rates[int(child[1:])]
            for parent, state in zip(graph[child], context, strict=True):
                up *= effects[parent, child] ** state
            return [[0, up], [down, 0]]

        return network(graph, matrix)


class Life(NamedTuple):
    batch: Batch
    names: Names
    fleet: Fleet


_ALL = range(24 * DAYS)
_HOSTS = [f"host-{number}" for number in range(HOSTS)]


def steady(fleet: Fleet) -> list[Group]:
    return [Group(_HOSTS, _ALL)]


def dead_host(fleet: Fleet) -> list[Group]:
    death = int(fleet.random.integers(8 * 24, 12 * 24))
    return [Group(_HOSTS[1:], _ALL), Group(_HOSTS[:1], range(death))]


def daily_pods(fleet: Fleet) -> list[Group]:
    """All pods are replaced at one hour of the day, or with an odd seed each at its own."""
    hours = fleet.random.integers(24, size=HOSTS if fleet.seed % 2 else 1).tolist()
    return [
        Group(
            [f"pod-{day}-{slot}-{n}" for n in range(HOSTS // len(hours))],
            range(max(24 * (day - 1) + hour, 0), min(24 * day + hour, 24 * DAYS)),
        )
        for slot, hour in enumerate(hours)
        for day in range(DAYS + 1)
    ]


def busier_hosts(fleet: Fleet) -> list[Group]:
    speed, start = fleet.some_variables(4), int(fleet.random.integers(8 * 24, 11 * 24))
    joiners = [f"busy-{number}" for number in range(HOSTS)]
    return [*steady(fleet), Group(joiners, range(start, 24 * DAYS), lambda hour: speed)]


def daily_cycle(fleet: Fleet) -> list[Group]:
    """The load swings by 80% each way. With an odd seed, recovery follows it too."""
    moved = np.array([1.0, fleet.seed % 2])
    return [Group(_HOSTS, _ALL, lambda hour: 1 + 0.8 * moved * np.sin(np.pi * hour / 12))]


def weekends_and_batch(fleet: Fleet) -> list[Group]:
    """Weekends have a fifth of the trouble. Each night, three variables have 6 times as much."""
    batch, quiet = fleet.some_variables(6), np.array([0.2, 1.0])

    def speed(hour: int) -> NDArray[np.float64]:
        return quiet ** (hour // 24 % 7 >= 5) * batch ** (2 <= hour % 24 < 4)

    return [Group(_HOSTS, _ALL, speed)]


LIVES: dict[str, Callable[[Fleet], list[Group]]] = {
    "nothing happens": steady,
    "a dead host": dead_host,
    "pods replaced daily": daily_pods,
    "a two-day outage": steady,
    "ten busier hosts join": busier_hosts,
    "a daily load cycle": daily_cycle,
    "weekends and a nightly batch": weekends_and_batch,
}


def live(name: str, seed: int, config: Config, *, new_edge: bool = False) -> Life:
    """With `new_edge`, a variable gains a parent at the start of day 11."""
    fleet = Fleet(seed)
    if new_edge:
        free = [(p, c) for p in fleet.graph for c in fleet.graph if p != c]
        free = [arc for arc in free if arc not in fleet.effects]
        fleet.added = free[fleet.random.integers(len(free))], 10 * 24
    batch, names = fleet.events(LIVES[name](fleet), config)
    if name == "a two-day outage":  # The hosts live on, and their events are lost.
        start = MONDAY + int(fleet.random.uniform(8 * 24, 11 * 24) * HOUR)
        batch = batch.take((batch.time < start) | (batch.time >= start + 48 * HOUR))
    return Life(batch, names, fleet)
