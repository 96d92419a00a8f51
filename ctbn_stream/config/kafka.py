"""The connection to Kafka."""

import re
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from ctbn_stream.config.secrets import Secret
from ctbn_stream.config.values import Range, Text, setting

_SERVER = re.compile(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+))(?::([0-9]{1,5}))?")


def _addresses(servers: str) -> list[tuple[str, int]]:
    matches = [_SERVER.fullmatch(server) for server in servers.split(",")]
    addresses = [(m[1] or m[2], int(m[3] or 9092)) for m in matches if m]
    if len(addresses) < len(matches) or not all(0 < port < 2**16 for _, port in addresses):
        # The value is not repeated, as a URL may hold a password.
        raise ValueError("write host:port,host:port, with no scheme, user or password")
    return addresses


def _parse_servers(value: Any) -> str:
    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value or "")
    servers = ",".join(re.findall(r"[^,\s]+", re.sub(r"(?i)\bplaintext://", "", text)))
    _addresses(servers)
    return servers


@dataclass(frozen=True)
class Tls:
    """Encryption. Naming any file turns it on."""

    enabled: bool = setting(False, "Use TLS, and check the brokers' certificates and names.")
    ca_file: str | None = setting(None, "The authorities to trust, as PEM. Unset: the system's.")
    cert_file: str | None = setting(None, "The client's certificate, where brokers ask for one.")
    key_file: str | None = setting(None, "Its private key, unless cert_file holds that too.")
    key_password: Secret | None = setting(None, "For that key: {env: NAME} or {file: PATH}.")

    def __post_init__(self) -> None:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")

    @property
    def on(self) -> bool:
        return bool(self.enabled or self.ca_file or self.cert_file)


@dataclass(frozen=True)
class Sasl:
    """Logging in to the brokers."""

    mechanism: Literal["plain", "scram-sha-256", "scram-sha-512"] | None = setting(
        None, "plain, scram-sha-256 or scram-sha-512."
    )
    username: str | None = setting(None, "The user to log in as.")
    password: Secret | None = setting(None, "{env: NAME} or {file: PATH}.")

    def __post_init__(self) -> None:
        missing = [name for name, value in vars(self).items() if not value]
        if 0 < len(missing) < 3:
            raise ValueError(f"{' and '.join(missing)} must be set too")


@dataclass(frozen=True)
class Kafka:
    """The connection to Kafka."""

    bootstrap_servers: Annotated[str, Text(_parse_servers, str)] = setting(
        "localhost:9092", "Brokers, as host:port,host:port."
    )
    events_topic: str = setting("ctbn.events", "Where events are read from.")
    models_topic: str = setting("ctbn.models", "Where each updated model goes.")
    drift_topic: str = setting("ctbn.drift", "Where drift events go.")
    dead_letter_topic: str = setting("ctbn.rejected", "Where bad and late messages go.")
    client: Literal["kafka-python", "librdkafka"] = setting(
        "kafka-python", "kafka-python, or the faster librdkafka, which needs that extra."
    )
    group_id: str = setting(
        "ctbn-stream", "The group that checkpointed offsets are committed to, for lag tools alone."
    )
    read_ahead: Annotated[int, Range(1)] = setting(
        1_000_000, "Events read ahead of the slowest partition before the fast ones are paused."
    )
    tls: Tls = Tls()
    sasl: Sasl = Sasl()

    def __post_init__(self) -> None:
        topics = {key: name for key, name in vars(self).items() if key.endswith("_topic")}
        for key, name in topics.items():
            if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
                raise ValueError(f"{key} may hold only letters, digits, '.', '_' and '-': {name!r}")
        if len(set(topics.values())) < len(topics):
            raise ValueError(f"{', '.join(topics)} must be four different topics")
        if not self.group_id:
            raise ValueError("group_id is empty")

    @property
    def addresses(self) -> list[tuple[str, int]]:
        return _addresses(self.bootstrap_servers)

    @property
    def protocol(self) -> str:
        """Kafka's name for this mix of TLS and SASL."""
        return ("SASL_" if self.sasl.mechanism else "") + ("SSL" if self.tls.on else "PLAINTEXT")
