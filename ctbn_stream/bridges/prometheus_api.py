"""Prometheus' query API, with its failures sorted by what can be done about them."""

import re
import ssl
from base64 import b64encode
from typing import Any
from urllib.parse import urlencode

import msgspec
import urllib3

from ctbn_stream.config.bridges import Prometheus
from ctbn_stream.errors import CtbnError, InputError

MOST_STEPS = 10_000
"""Prometheus refuses a range of more than 11,000 points a series."""

_KEY = "bridge.prometheus"


class PrometheusUnavailableError(CtbnError):
    """Trying again later may work."""


class TooSlowError(PrometheusUnavailableError):
    """A shorter range may work."""


class QueryError(InputError):
    """The query is wrong, or fails on the data in this range, or needs too much of it."""


class Series(msgspec.Struct):
    metric: dict[str, str] = {}
    values: list[tuple[float, str]] = []


class _Data(msgspec.Struct):
    result: msgspec.Raw


class _Answer(msgspec.Struct, rename="camel"):
    status: str
    data: _Data | None = None
    error_type: str = ""
    error: str = ""


class Api:
    def __init__(self, settings: Prometheus) -> None:
        self._settings = settings
        self._name = f"Prometheus at {settings.url}"
        self._has_answered = False
        try:
            context = ssl.create_default_context(cafile=settings.ca_file)
        except OSError as error:
            raise InputError(
                f"{_KEY}.ca_file: cannot use {settings.ca_file}: {error.strerror}"
            ) from None
        self._pool = urllib3.PoolManager(
            ssl_context=context, retries=False, timeout=settings.timeout
        )

    def now(self) -> int:
        """In milliseconds, by the clock that stamps the samples, which may not be ours."""
        seconds, _ = self._ask("query", {"query": "time()"}, tuple[float, str])
        return int(seconds * 1000)

    def range(self, query: str, start: int, steps: int, step: int) -> list[Series]:
        """The query's values at `steps` times from `start`. Times are in milliseconds."""
        end = start + (steps - 1) * step
        span = {"start": f"{start / 1000:.3f}", "end": f"{end / 1000:.3f}", "step": f"{step}ms"}
        series: list[Series] = self._ask("query_range", {"query": query, **span}, list[Series])
        return series

    def close(self) -> None:
        self._pool.clear()

    def _ask(self, route: str, form: dict[str, str], kind: Any) -> Any:
        response = self._post(route, form)
        if response.status in (401, 403):
            raise InputError(f"{self._name} refused access (HTTP {response.status}): {self._hint}")
        try:
            answer = msgspec.json.decode(response.data, type=_Answer)
            if answer.status == "success" and answer.data:
                result = msgspec.json.decode(answer.data.result, type=kind)
                self._has_answered = True
                return result
        except (ValueError, RecursionError):
            answer = _Answer("")
        cause = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", answer.error[:300])
        if response.status == 504 or answer.error_type == "timeout":
            raise TooSlowError(f"{self._name} timed out on a query")
        if cause and response.status in (400, 422) and route == "query_range":
            raise QueryError(cause)
        # Once it has answered, a 404 is more likely a proxy that has lost it for a while.
        if response.status >= 500 or response.status == 429 or self._has_answered:
            raise PrometheusUnavailableError(
                f"{self._name} is unavailable (HTTP {response.status} {cause}".rstrip() + ")"
            )
        raise InputError(
            f"{self._settings.url} does not answer as Prometheus does (HTTP {response.status} for "
            f"/api/v1/{route}): check the scheme, port and path in {_KEY}.url"
        )

    def _post(self, route: str, form: dict[str, str]) -> urllib3.BaseHTTPResponse:
        url = f"{self._settings.url.rstrip('/')}/api/v1/{route}"
        headers = {"Content-Type": "application/x-www-form-urlencoded", "Accept-Encoding": "gzip"}
        try:
            return self._pool.request(
                "POST", url, body=urlencode(form), headers=headers | self._login()
            )
        except urllib3.exceptions.ReadTimeoutError:
            raise TooSlowError(f"{self._name} gave no answer within {_KEY}.timeout") from None
        except urllib3.exceptions.LocationValueError:
            raise InputError(f"{_KEY}.url: {self._settings.url!r} is not a URL") from None
        except urllib3.exceptions.HTTPError as error:
            cause = error.__cause__ or error.__context__ or error
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise InputError(
                    f"the TLS certificate of {self._name} is not trusted ({cause.verify_message}): "
                    f"check {_KEY}.ca_file and the host's name"
                ) from None
            raise PrometheusUnavailableError(
                f"{self._name} is unavailable ({getattr(cause, 'strerror', None) or cause})"
            ) from None

    def _login(self) -> dict[str, str]:
        """Read afresh each time, as tokens in files are rotated."""
        settings = self._settings
        if settings.password:
            login = f"{settings.username}:{settings.password.read(f'{_KEY}.password')}"
            encoded = b64encode(login.encode(errors="surrogateescape")).decode()
            return {"Authorization": f"Basic {encoded}"}
        if settings.bearer_token:
            token = settings.bearer_token.read(f"{_KEY}.bearer_token")
            # The HTTP client would refuse it too, but quote it.
            if not (token.isascii() and token.isprintable()):
                raise InputError(f"{_KEY}.bearer_token must be one line of ASCII")
            return {"Authorization": f"Bearer {token}"}
        return {}

    @property
    def _hint(self) -> str:
        if self._settings.password:
            return f"check {_KEY}.username and {_KEY}.password"
        if self._settings.bearer_token:
            return f"check {_KEY}.bearer_token"
        return f"set {_KEY}.username and {_KEY}.password, or {_KEY}.bearer_token"
