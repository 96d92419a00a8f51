"""Running on Ray."""

from dataclasses import dataclass
from typing import Annotated

from ctbn_stream.config.values import Range, setting


@dataclass(frozen=True)
class Cluster:
    """Counting and searching on several machines. Needs the ray extra."""

    workers: Annotated[int, Range(0, 10_000)] = setting(
        0, "How many Ray workers share the partitions. 0 runs in one process, without Ray."
    )
    address: str | None = setting(
        None, "The Ray cluster, as host:port. Unset: RAY_ADDRESS, or else Ray on this machine."
    )
