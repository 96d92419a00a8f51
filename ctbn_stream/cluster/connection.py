"""Joining a Ray cluster, or starting Ray on this machine."""

import os
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

from ctbn_stream.config.cluster import Cluster
from ctbn_stream.errors import CtbnError, InputError


class WorkerLostError(CtbnError):
    """A worker died, and the counts that it made since the last checkpoint are lost."""


@contextmanager
def connected(settings: Cluster) -> Iterator[None]:
    """Joins the configured Ray cluster, or else starts a local one, until the block ends."""
    address = settings.address or os.environ.get("RAY_ADDRESS")
    options = {"log_to_driver": False, "logging_level": "error"}
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    if address:
        ray = _import_ray()
        try:
            ray.init(address, **options)
        except (ConnectionError, RuntimeError, ValueError) as error:
            raise CtbnError(f"cannot join Ray at {address} (cluster.address): {error}") from None
    else:
        with on_loopback() as ray:
            ray.init(
                "local", num_cpus=1 + settings.workers // 100, include_dashboard=False, **options
            )
    try:
        yield
    finally:
        ray.shutdown()


@contextmanager
def on_loopback() -> Iterator[Any]:
    """Yields `ray`. Nodes that are started in the block talk to nothing but this machine."""
    # Ray reads this as it is imported, on every platform, and then listens on loopback alone.
    os.environ |= {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}
    ray = _import_ray()
    # Even with no dashboard and no usage statistics, Ray's API server asks the clouds' metadata
    # addresses where it runs. No setting turns that off, and nothing here needs that server.
    with patch.object(ray._private.node.Node, "start_api_server"):
        yield ray


def _import_ray() -> Any:
    try:
        import ray
    except ImportError:
        raise InputError("cluster.workers needs Ray: install ctbn-stream's ray extra") from None
    return ray


class Copied:
    """Wraps a value so that the receiver of a remote call gets a private copy of it.

    Ray would hand over arrays as read-only views of its shared memory. A window would pin those for
    days, and every kernel would be compiled again for them.
    """

    def __init__(self, value: object) -> None:
        self._data = pickle.dumps(value, protocol=4)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._data,)


def gather(calls: list[Any]) -> list[Any]:
    """Returns the results of remote calls. A worker's `CtbnError` is raised unwrapped."""
    ray = _import_ray()
    try:
        return list(ray.get(calls))
    except ray.exceptions.RayTaskError as error:
        if isinstance(error.cause, CtbnError):
            raise error.cause from None
        raise
    except ray.exceptions.RayError as error:
        if getattr(error, "actor_init_failed", False):
            raise CtbnError(f"a Ray worker could not start: {error}") from None
        raise WorkerLostError(f"a Ray worker was lost ({type(error).__name__})") from None
