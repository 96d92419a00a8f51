"""Small real HTTP services on loopback that call each other, and export Prometheus counters."""

import http.client
import random
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from wsgiref.types import StartResponse, WSGIEnvironment

from prometheus_client import CollectorRegistry, Summary, make_wsgi_app

from ctbn_stream.http import serve

Calls = Mapping[str, Sequence[str]]
"""By service, those that it calls."""
Trouble = Callable[[str, float], str | None]
"""From a service and a Unix time to `slow`, `failing` or None."""

_FAILED = 'sum by (job) (irate(http_request_duration_seconds_count{status="500"}[2s]))'
_REQUESTS = "sum by (job) (irate(http_request_duration_seconds_count[2s]))"
QUERIES = {
    "errors": f"{_FAILED} / {_REQUESTS}",
    "latency": f"sum by (job) (irate(http_request_duration_seconds_sum[2s])) / {_REQUESTS}",
}


class Services:
    """A deploy is a new value of `calls`."""

    def __init__(self, calls: Calls, trouble: Trouble) -> None:
        self.calls, self._trouble = calls, trouble
        self.urls: dict[str, str] = {}

    def own_work(self, name: str) -> float:
        """Returns the seconds that one request to a service takes, without its calls."""
        return 0.01

    def callees(self, name: str) -> Sequence[str]:
        """Returns the services that one request to a service calls."""
        return self.calls[name]

    @contextmanager
    def running(self, clients: Mapping[str, int], pause: float) -> Iterator[None]:
        """`clients` is how many keep calling each service, with about `pause` seconds between."""
        stop = threading.Event()

        def client(name: str) -> None:
            while not stop.wait(random.uniform(0, 2 * pause)):
                with suppress(OSError):
                    self._get(name)

        with ExitStack() as stack:
            for name in self.calls:
                server = serve(
                    self._application(name), "127.0.0.1:0", threads=sum(clients.values())
                )
                self.urls[name] = stack.enter_context(server)
            for name in (name for name, count in clients.items() for _ in range(count)):
                thread = threading.Thread(target=client, args=[name])
                thread.start()
                stack.callback(thread.join)
            stack.callback(stop.set)
            yield

    def _get(self, name: str) -> int:
        connection = http.client.HTTPConnection(self.urls[name].removeprefix("http://"), timeout=30)
        try:
            connection.request("GET", "/")
            return connection.getresponse().status
        finally:
            connection.close()

    def _application(self, name: str) -> Callable[..., Iterable[bytes]]:
        registry = CollectorRegistry()
        seconds = Summary(
            "http_request_duration_seconds", "Time to answer.", ["status"], registry=registry
        )
        metrics, by_status = make_wsgi_app(registry), {s: seconds.labels(s) for s in (200, 500)}

        def answer(environ: WSGIEnvironment, respond: StartResponse) -> Iterable[bytes]:
            if environ["PATH_INFO"] == "/metrics":
                return metrics(environ, respond)
            began, trouble = time.monotonic(), self._trouble(name, time.time())
            time.sleep(0.4 if trouble == "slow" else self.own_work(name))
            statuses = [self._get(callee) for callee in self.callees(name)]
            status = 500 if trouble == "failing" or 500 in statuses else 200
            by_status[status].observe(time.monotonic() - began)
            respond(f"{status} Done", [("Content-Length", "0")])
            return [b""]

        return answer


def edges_of(calls: Calls) -> set[tuple[str, str]]:
    return {(callee, caller) for caller, callees in calls.items() for callee in callees}
