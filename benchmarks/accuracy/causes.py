"""The rows that ask `explain` for the causes of incidents, and of times with none."""

from collections.abc import Iterator

import numpy as np

from benchmarks.accuracy.figure import Bench, Figure
from benchmarks.explain import forced, recorded
from ctbn_stream.model.components import component_of

_FIRST = "First guess right"


def petshop(bench: Bench) -> Iterator[Figure]:
    return _published(bench, "petshop", "PetShop")


def boutique(bench: Bench) -> Iterator[Figure]:
    return _published(bench, "boutique", "Online Boutique")


def trainticket(bench: Bench) -> Iterator[Figure]:
    incidents = list(recorded.published(bench.data / "incidents" / "trainticket"))
    yield _guesses(bench, "TrainTicket, calls given", incidents)


def spells(bench: Bench) -> Iterator[Figure]:
    for name in ("instant", "smoothed"):
        incidents = list(recorded.spells(bench.data / "services", name, bench.scratch))
        yield _guesses(bench, f"The services' faults, {name}", incidents)


def forced_faults(bench: Bench) -> Iterator[Figure]:
    runs = [run for seed in bench.seeds for run in forced.incidents(seed, 20)]
    ours = np.mean([run.explained[:1] == [run.cause] for run in runs])
    latest = np.mean([run.latest[:1] == [run.cause] for run in runs])
    yield Figure("Simulated CTBNs with a fault", _FIRST, ours, ("the latest change", latest))


def _published(bench: Bench, name: str, label: str) -> Iterator[Figure]:
    folder = bench.data / "incidents" / name
    incidents = list(recorded.published(folder))
    yield _guesses(bench, f"{label}, calls given", incidents)
    yield _guesses(bench, f"{label}, no calls", [own._replace(calls=None) for own in incidents])
    named = np.mean([bool(span.explained()) for span in recorded.quiet(folder)])
    yield Figure(f"{label}, no fault", "Spans given a cause", named, ("always answer", 1.0))


def _guesses(bench: Bench, work: str, incidents: list[recorded.Incident]) -> Figure:
    ours = np.mean([own.explained()[:1] == [own.cause] for own in incidents])
    columns = recorded.rows_in(incidents[0].files[0])[0].keys() - {"time"}
    baseline = "a random component", 1 / len(set(map(component_of, columns)))
    peers = {}
    if rankings := bench.peers.causes([own[:3] for own in incidents]):
        pairs = zip(incidents, rankings, strict=True)
        peers["BARO"] = np.mean([component_of(ranks[0]) == own.cause for own, ranks in pairs])
    return Figure(work, _FIRST, ours, baseline, peers)
