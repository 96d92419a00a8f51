"""TLS, SASL and access rights, on a broker of this file's own."""

import subprocess
from types import SimpleNamespace

import pytest
from kafka import KafkaAdminClient, admin

from ctbn_stream.errors import InputError
from tests.support.daemon_thread import flips
from tests.support.kafka_broker import ApacheKafka
from tests.support.processes import free_port

PASSWORD = "correct-horse-7"
LOGIN = "org.apache.kafka.common.security"


def make_certificate(folder, name, *options):
    subject = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    files = ["-keyout", folder / f"{name}.key", "-out", folder / f"{name}.crt"]
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", *subject, *files, *options]
    subprocess.run(command, check=True, capture_output=True)


@pytest.fixture(scope="module")
def secured(apache_kafka_only, tmp_path_factory):
    folder, sasl, mutual = tmp_path_factory.mktemp("secured"), free_port(), free_port()
    make_certificate(folder, "broker", "-nodes")
    make_certificate(folder, "client", "-passout", f"pass:{PASSWORD}")
    pem = folder / "broker.pem"
    pem.write_text((folder / "broker.key").read_text() + (folder / "broker.crt").read_text())
    users = f'user_operator="{PASSWORD}" user_guest="{PASSWORD}"'
    scram = f"{LOGIN}.scram.ScramLoginModule required;"
    settings = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": pem,
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "client.crt",
        "listener.name.mutual.ssl.client.auth": "required",
        "listener.name.sasl.sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.sasl.plain.sasl.jaas.config": f"{LOGIN}.plain.PlainLoginModule required "
        f"{users};",
        "listener.name.sasl.scram-sha-256.sasl.jaas.config": scram,
        "listener.name.sasl.scram-sha-512.sasl.jaas.config": scram,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:operator;User:CN=client",
    }
    listeners = {"SASL": ("SASL_SSL", sasl), "MUTUAL": ("SSL", mutual)}
    with ApacheKafka(folder, settings, listeners) as kafka:
        with KafkaAdminClient(bootstrap_servers=kafka.address) as client:
            for mechanism in (
                admin.ScramMechanism.SCRAM_SHA_256,
                admin.ScramMechanism.SCRAM_SHA_512,
            ):
                user = admin.UserScramCredentialUpsertion("operator", mechanism, PASSWORD)
                client.alter_user_scram_credentials([user])
        yield SimpleNamespace(
            plain=kafka.address, sasl=f"127.0.0.1:{sasl}", mutual=f"127.0.0.1:{mutual}", at=folder
        )


@pytest.fixture(scope="module")
def broker(secured):
    return secured.plain


@pytest.fixture
def login(secured, monkeypatch):
    monkeypatch.setenv("TEST_KAFKA_PASSWORD", PASSWORD)
    return {
        "kafka.bootstrap_servers": secured.sasl,
        "kafka.tls.ca_file": str(secured.at / "broker.crt"),
        "kafka.sasl.mechanism": "PLAIN",
        "kafka.sasl.username": "operator",
        "kafka.sasl.password.env": "TEST_KAFKA_PASSWORD",
    }


def reads_and_publishes(topics, run_daemon, settings):
    topics.create()
    topics.send(flips(50))
    run_daemon(settings).model(50)
    return topics.read(topics.models, 1)


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_sasl_over_tls(topics, run_daemon, login, client, mechanism):
    settings = login | {"kafka.client": client, "kafka.sasl.mechanism": mechanism}
    assert reads_and_publishes(topics, run_daemon, settings)


def test_a_client_certificate_with_an_encrypted_key(topics, run_daemon, secured, client, tmp_path):
    (tmp_path / "password").write_text(PASSWORD + "\n")
    tls = {
        "ca_file": str(secured.at / "broker.crt"),
        "cert_file": str(secured.at / "client.crt"),
        "key_file": str(secured.at / "client.key"),
        "key_password": {"file": str(tmp_path / "password")},
    }
    settings = {"kafka.bootstrap_servers": secured.mutual, "kafka.tls": tls, "kafka.client": client}
    assert reads_and_publishes(topics, run_daemon, settings)


def test_a_wrong_password_ends_the_daemon_and_is_not_shown(start_daemon, login, monkeypatch):
    monkeypatch.setenv("TEST_KAFKA_PASSWORD", "wrong-horse-8")
    daemon = start_daemon(login | {"log.level": "debug"})
    assert daemon.wait() == 2
    assert "refused the login of 'operator'" in daemon.log
    assert "horse" not in daemon.log and "Traceback" not in daemon.log


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"kafka.sasl.mechanism": "scram-sha-512", "kafka.sasl.username": "x"},
            "refused the login",
        ),
        ({"kafka.tls.ca_file": None, "kafka.tls.enabled": True}, "certificate .* not trusted"),
    ],
)
def test_settings_that_can_never_work_are_errors(run_daemon, login, client, change, message):
    with pytest.raises(InputError, match=message):
        run_daemon(login | change | {"kafka.client": client}).wait(lambda status: status.ready)


def test_a_listener_without_tls_is_explained(run_daemon, login, secured):
    daemon = run_daemon(login | {"kafka.bootstrap_servers": secured.plain})
    assert "TLS" in daemon.wait(lambda status: status.problems).problems["kafka"]


def test_missing_rights_are_explained_and_nothing_is_lost(topics, run_daemon, login, client):
    def allow(operation):
        kind, prefixed = admin.ResourceType.TOPIC, admin.ACLResourcePatternType.PREFIXED
        pattern = admin.ResourcePattern(kind, topics.prefix, prefixed)
        rule = admin.ACL("User:guest", "*", operation, admin.ACLPermissionType.ALLOW, pattern)
        topics.admin.create_acls([rule])

    settings = login | {"kafka.sasl.username": "guest", "kafka.client": client}
    topics.create()
    topics.send([b"junk", *flips(50)])
    daemon = run_daemon(settings)
    status = daemon.wait(lambda status: "kafka" in status.problems)
    assert "denies this user access" in status.problems["kafka"] and not status.ready

    allow(admin.ACLOperation.READ)
    daemon.model(50)
    daemon.wait(lambda s: "does not let this user create it" in s.problems.get("publishing", ""))
    daemon.stop()

    allow(admin.ACLOperation.WRITE)
    for topic in (topics.rejected, topics.models, topics.drift):
        topics.create(topic)
    daemon = run_daemon(settings)
    assert topics.read(topics.rejected, 1)[0].value == b"junk"
    assert topics.read(topics.models, 1)
    assert daemon.wait(lambda status: status.ready).events == 0
