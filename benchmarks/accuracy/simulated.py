"""The rows on this project's own simulators."""

from collections.abc import Iterator
from itertools import permutations, product

import numpy as np

from benchmarks import fleet as fleets
from benchmarks.accuracy.figure import Bench, Figure
from benchmarks.accuracy.reliability import claims_of
from benchmarks.drift import streams
from benchmarks.drift.baselines import ParentSets
from benchmarks.drift.scoring import score
from benchmarks.fleet_life import LIVES
from benchmarks.paper import experiments
from benchmarks.polled import measures as m
from benchmarks.polled.services import record
from benchmarks.polled.shapes import SHAPES
from ctbn_stream import learn

_LIVES = {
    "steady": {},
    "latency follows the day by ±50%": {"latency_cycle": 0.5},
    "a lasting shift": {"shift": 1},
}
_SYSTEMS = {"": {}, " over one scrape": {"scrapes": 1}, " that are slow anyway": {"work": 0.25}}


def simulated(bench: Bench) -> Iterator[Figure]:
    for (kind, system_shape), (name, life) in product(_SYSTEMS.items(), _LIVES.items()):
        scores, claims = [], []
        for system in (record(seed, **system_shape, **life) for seed in bench.seeds):
            model = m.model_of(system)
            graphs = model.arcs(), permutations(system.columns, 2)
            claims += claims_of(model, system.edges, "simulated")
            scores.append([m.f1(m.between_components(arcs), system.edges) for arcs in graphs])
        ours, every = np.mean(scores, axis=0)
        yield Figure(
            f"Simulated services{kind}, {name}", "F1", ours, ("every pair", every), {}, claims
        )
    apart = (record(s, linked=False, load_cycle=0.8, latency_cycle=0.5) for s in bench.seeds)
    edges = sum(len(own.edges + own.inferred_calls) for own in map(m.model_of, apart))
    yield Figure("Simulated services with no calls", "Edges and calls", edges, ("no edges", 0))


def shapes(bench: Bench) -> Iterator[Figure]:
    for make in SHAPES:
        made = [make(np.random.default_rng(seed)) for seed in bench.seeds]
        right = [m.between_components(learn(own.events()).arcs()) == own.edges for own in made]
        work = f"Simulated exports, {make.__name__.replace('_', ' ')}"
        yield Figure(work, "Exactly the true graph", np.mean(right), ("every pair", 0.0))


def polled_drift(bench: Bench) -> Iterator[Figure]:
    seeds, never = bench.seeds[:3], ("never alert", 0)
    life = {"days": 11, "step": 60, "scrapes": 2, "latency_cycle": 0.5}
    alerts = sum(len(m.drift_of(record(seed, shift=9, **life))) for seed in seeds)
    yield Figure("Simulated services, a daily cycle and a shift", "Drift alerts", alerts, never)
    named = others = 0
    for system in (record(seed, deploy=9, **life) for seed in seeds):
        due = m.changes_between(system.edges, system.later_edges)
        found = m.structure_alerts(m.drift_of(system))
        named, others = named + len(due & set(found)), others + sum(a not in due for a in found)
    work = "Simulated services, a daily cycle and a deploy"
    yield Figure(work, f"Changes named, of {2 * len(seeds)}", named, never)
    yield Figure(work, "Other alerts", others, never)


def drift(bench: Bench) -> Iterator[Figure]:
    changed = [streams.edge_change(s, panes_after=15, added=s % 2 == 0) for s in bench.seeds]
    ours, graphs = score(changed), score(changed, ParentSets)
    work, other = "Simulated CTBNs with a changed edge", "comparing graphs"
    measure = f"Changes named, of {len(changed)}"
    yield Figure(work, measure, len(ours.delays), (other, len(graphs.delays)))
    yield Figure(work, "Other alerts", ours.false_edges, (other, graphs.false_edges))


def fleet(bench: Bench) -> Iterator[Figure]:
    runs = [fleets.run(name, seed) for name in LIVES for seed in bench.seeds[:2]]
    false, missed, alerts, _, plain = np.sum([run[:5] for run in runs], axis=0).tolist()
    work = f"A fleet's life, {len(runs)} fortnights"
    yield Figure(work, "False edges", false, ("no edges", 0), {"the paper's method": plain})
    yield Figure(work, "Missed edges and false alerts", missed + alerts)


def paper(bench: Bench) -> Iterator[Figure]:
    seed = bench.seeds[0]
    means = experiments.drug([100], 3, seed, tests=500)
    ours, *dbns = (
        means.of(name).mean()
        for name in ["CTBN, default", *(f"DBN, slice {dt}" for dt in experiments.DRUG_SLICES)]
    )
    truth = "the true network", means.of("true network").mean()
    measure = "Held-out log-likelihood"
    yield Figure("The paper's drug network", measure, ours, truth, {"the best DBN": max(dbns)})
    curves = experiments.random_networks([10], len(bench.seeds), seed)
    ours, plain = (curves.of(f"truth to best, {name}").mean() for name in experiments.PENALTIES)
    yield Figure("The paper's random networks", "Wrong edges", ours, ("no edge penalty", plain))
