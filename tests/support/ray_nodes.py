"""A Ray cluster of several nodes on loopback, in a process of its own.

It prints its address, and then obeys `kill` on stdin, which kills the node that has most actors.
"""

import os
import secrets
import subprocess
import sys
from collections import Counter
from contextlib import contextmanager

from ctbn_stream.cluster.connection import on_loopback

ENVIRONMENT = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_AUTH_MODE": "token",
    "RAY_AUTH_TOKEN": secrets.token_hex(32),
}
"""For the nodes, and for whatever joins them."""


class Nodes:
    def __init__(self, process):
        self._process = process
        self.address = self._answer()

    def kill_one(self):
        """Returns how many actors it had."""
        self._process.stdin.write("kill\n")
        self._process.stdin.flush()
        return int(self._answer())

    def _answer(self):
        return next(line[2:].strip() for line in self._process.stdout if line.startswith("= "))


@contextmanager
def ray_nodes():
    command = [sys.executable, "-m", __name__]
    with subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | ENVIRONMENT,
    ) as p:
        yield Nodes(p)


def _serve():
    with on_loopback() as ray:
        from ray.cluster_utils import Cluster

        cluster, small = Cluster(), {"num_cpus": 1, "object_store_memory": 2**27}
        try:
            cluster.add_node(include_dashboard=False, **small)
            others = [cluster.add_node(**small) for _ in range(2)]
            ray.init(cluster.address, log_to_driver=False)
            print("=", cluster.address, flush=True)
            for _ in sys.stdin:
                alive = [a for a in ray._private.state.actors().values() if a["State"] == "ALIVE"]
                load = Counter(actor["Address"]["NodeID"] for actor in alive)
                others.sort(key=lambda node: load[node.node_id])
                node = others.pop()
                cluster.remove_node(node, allow_graceful=False)
                print("=", load[node.node_id], flush=True)
        finally:
            ray.shutdown()
            cluster.shutdown()


if __name__ == "__main__":
    _serve()
