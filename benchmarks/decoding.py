"""The CPU time of decoding an event, beside that of `json.loads`."""

import json
import random
import time
from collections.abc import Callable

from ctbn_stream.config import Config
from ctbn_stream.events.decode import Decoder
from ctbn_stream.events.names import Names

EVENTS = 100_000
POLL = 5000
"""Messages that a consumer hands over at a time."""


def nanoseconds_an_event(work: Callable[[], object]) -> float:
    """The best of three runs, the first of which may compile."""
    spent = []
    for _ in range(3):
        start = time.process_time()
        work()
        spent.append(time.process_time() - start)
    return min(spent) / EVENTS * 1e9


def main() -> None:
    rng, config = random.Random(0), Config()
    texts = [
        json.dumps(
            {
                "time": round(1.7e9 + i * 0.012345, 6),
                "entity": f"web-{rng.randrange(32)}",
                "variable": f"v{rng.randrange(20)}",
                "state": rng.choice(["ok", "high"]),
            }
        )
        for i in range(EVENTS)
    ]
    messages, lines = [text.encode() for text in texts], "\n".join(texts).encode()
    polls = [messages[i : i + POLL] for i in range(0, EVENTS, POLL)]
    scanner = Decoder(config, Names(config.limits), scan_after=0)
    reader = Decoder(config, Names(config.limits), scan_after=float("inf"))
    rows: dict[str, Callable[[], object]] = {
        "json.loads": lambda: all(map(json.loads, texts)),
        "scanner, lines": lambda: scanner.lines(lines),
        "scanner, messages": lambda: [scanner.messages(poll) for poll in polls],
        "general reader": lambda: reader.lines(lines),
    }
    costs = {name: nanoseconds_an_event(work) for name, work in rows.items()}
    for name, cost in costs.items():
        print(f"{name:<18} {cost:>6.0f} ns  {costs['json.loads'] / cost:>5.1f} × json.loads")


if __name__ == "__main__":
    main()
