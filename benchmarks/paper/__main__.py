"""Runs the paper's experiments, prints their tables, and draws their plots."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from benchmarks.paper import experiments, plots


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--images", type=Path, default=Path("docs/images"), help="for the plots")
    parser.add_argument("--quick", action="store_true", help="one small run of each, as a check")
    options = parser.parse_args(arguments)
    seed, folder = options.seed, options.images
    folder.mkdir(parents=True, exist_ok=True)
    amounts, repeats, networks = (2, 1, 2) if options.quick else (None, 10, 100)

    durations = (30, 100, 300, 1000, 10_000, 100_000)[:amounts]
    curves, model, dbns = experiments.chain(durations, repeats, seed)
    _print("Chain: parameters, by time observed", curves)
    plots.plot_chain(curves, model, dbns, folder / "paper-chain.png")

    curves = experiments.drug((3, 10, 30, 100, 300, 1000)[:amounts], repeats, seed)
    _print("Drug network: log-likelihood of a test trajectory, by trajectories", curves)
    plots.plot_drug(curves, folder / "paper-drug.png")

    curves = experiments.random_networks((1, 3, 10, 30)[:amounts], networks, seed)
    _print("Random networks: Hamming distance, by trajectories", curves)
    plots.plot_random(curves, folder / "paper-random.png")


def _print(title: str, curves: experiments.Curves) -> None:
    print(f"\n{title}\n")
    print("| | " + " | ".join(f"{amount:,}" for amount in curves.amounts) + " |")
    print("|---|" + "---:|" * len(curves.amounts))
    for name in sorted(curves.values):
        means = " | ".join(f"{mean:.2f}" for mean in curves.of(name).mean(axis=1))
        print(f"| {name} | {means} |", flush=True)


if __name__ == "__main__":
    main()
