"""A real kube-apiserver and etcd on loopback. With no node or controller, nothing is run."""

import json
import secrets
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import yaml

from tests.support.deployment import succeed
from tests.support.monitoring import program
from tests.support.processes import free_port, wait_until

KUBERAY = "github.com/ray-project/kuberay/ray-operator@v1.5.1"
"""The first release with token authentication, and so the oldest that the manifests support."""


def kuberay_definition():
    """The path of the RayCluster definition in KubeRay's Go module."""
    line = [program("go"), "mod", "download", "-json", KUBERAY]
    module = json.loads(subprocess.run(line, capture_output=True, check=False).stdout)
    assert "Error" not in module, module["Error"]
    return Path(module["Dir"]) / "config/crd/bases/ray.io_rayclusters.yaml"


@contextmanager
def api_server(folder):
    """Yields `kubectl(*arguments, objects=())`, which returns the finished process."""
    etcd, peer, address = (f"127.0.0.1:{free_port()}" for _ in range(3))
    token, key = secrets.token_hex(), folder / "accounts.key"
    (folder / "tokens.csv").write_text(f"{token},test,test,system:masters\n")
    succeed(program("openssl"), "genrsa", "-out", key, 2048)
    etcd_flags = {
        "data-dir": folder / "etcd",
        "listen-client-urls": f"http://{etcd}",
        "advertise-client-urls": f"http://{etcd}",
        "listen-peer-urls": f"http://{peer}",
    }
    api_flags = {
        "etcd-servers": f"http://{etcd}",
        "bind-address": "127.0.0.1",
        "advertise-address": "127.0.0.1",
        "endpoint-reconciler-type": "none",  # The others refuse a loopback address.
        "secure-port": address.partition(":")[2],
        "cert-dir": folder,
        "token-auth-file": folder / "tokens.csv",
        "service-account-key-file": key,
        "service-account-signing-key-file": key,
        "service-account-issuer": "https://localhost",
        "service-cluster-ip-range": "10.0.0.0/24",
    }
    cluster = {"server": f"https://{address}", "certificate-authority": f"{folder}/apiserver.crt"}
    config = {
        "clusters": [{"name": "test", "cluster": cluster}],
        "users": [{"name": "test", "user": {"token": token}}],
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
        "current-context": "test",
    }
    (folder / "kubeconfig").write_text(yaml.safe_dump(config))
    client = [program("kubectl"), f"--kubeconfig={folder}/kubeconfig", f"--cache-dir={folder}"]

    def kubectl(*arguments, objects=()):
        line = [*client, *map(str, arguments), *(["-f", "-"] if objects else [])]
        text = yaml.safe_dump_all(objects)
        return subprocess.run(line, input=text, capture_output=True, text=True, check=False)

    with ExitStack() as stack:
        log = stack.enter_context((folder / "servers.log").open("w"))
        servers = []
        for name, flags in (("etcd", etcd_flags), ("kube-apiserver", api_flags)):
            line = [program(name), *(f"--{flag}={value}" for flag, value in flags.items())]
            servers.append(stack.enter_context(subprocess.Popen(line, stdout=log, stderr=log)))
            stack.callback(servers[-1].kill)

        def ready():
            assert all(s.poll() is None for s in servers), Path(log.name).read_text()[-3000:]
            return kubectl("get", "namespace", "default").returncode == 0

        wait_until(ready, "kube-apiserver", interval=0.5)
        yield kubectl
