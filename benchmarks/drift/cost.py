"""What a pane's test costs, beside counting the pane: python -m benchmarks.drift.cost"""

import time
from dataclasses import replace

from benchmarks.drift.scoring import events_in
from benchmarks.drift.streams import Stream
from benchmarks.networks import quiet_network, random_network, sample_batch
from ctbn_stream import Model
from ctbn_stream.config.drift import Drift
from ctbn_stream.config.load import make_config


def seconds(stream: Stream) -> float:
    started = time.process_time()
    events_in(stream)
    return time.process_time() - started


def line(model: Model, pane: int, recent: int, reference: int, tests: int) -> str:
    window = {"pane": pane, "recent": recent * pane, "reference": reference * pane}
    config, panes = make_config({"window": window}), recent + reference + tests - 1
    stream = Stream(*sample_batch(model, (panes + 0.5) * pane, config=config), config)
    both = seconds(stream)
    counting = seconds(stream._replace(config=replace(config, drift=Drift(enabled=False))))
    return (
        f"{len(model.variables):9d}{recent + reference:7d}{stream.batch.size // panes:15d}"
        f"{1000 * counting / panes:13.1f}{1000 * (both - counting) / tests:9.1f}"
    )


def main() -> None:
    line(random_network(10), 50, 10, 40, 50)  # Loads the kernels.
    print("variables  panes  events a pane  counting ms  test ms")
    for variables in (10, 20):
        for window in ((10, 40), (24, 168)):
            print(line(random_network(variables), 50, *window, 200), flush=True)
    print(line(quiet_network(500), 500, 10, 40, 15))


if __name__ == "__main__":
    main()
