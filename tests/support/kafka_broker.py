"""Apache Kafka in KRaft mode, fetched through Maven and run as one process on loopback."""

import fcntl
import functools
import hashlib
import os
import shutil
import subprocess
from pathlib import Path

from tests.support.processes import free_port, listening, wait_until

_POM = Path(__file__).with_name("kafka-pom.xml")
_CACHE = Path(__file__).parents[2] / ".cache"
_PLUGIN = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1"
_JVM = ["-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]


class NoApacheKafkaError(Exception):
    pass


@functools.cache
def class_path():
    for program in ("java", "mvn"):
        if not shutil.which(program):
            raise NoApacheKafkaError(f"{program} is not installed")
    _CACHE.mkdir(exist_ok=True)
    listing = _CACHE / f"kafka-{hashlib.sha256(_POM.read_bytes()).hexdigest()[:12]}.classpath"
    with open(_CACHE / "kafka.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not listing.exists() or not all(map(os.path.exists, listing.read_text().split(":"))):
            goal = [f"{_PLUGIN}:build-classpath", f"-Dmdep.outputFile={listing}"]
            maven = subprocess.run(
                ["mvn", "-q", "-B", "-f", _POM, *goal], capture_output=True, text=True
            )
            if maven.returncode:
                raise NoApacheKafkaError(f"Maven could not fetch it: {maven.stdout[-2000:]}")
        return listing.read_text()


class ApacheKafka:
    """`address` is a plain listener. `listeners` adds others, as {name: (protocol, port)}."""

    def __init__(self, folder, settings=None, listeners=None):
        self.folder, self.port, self.process = Path(folder), free_port(), None
        self.address = f"127.0.0.1:{self.port}"
        controller = free_port()
        public = {"PLAINTEXT": ("PLAINTEXT", self.port), **(listeners or {})}
        every = {**public, "CONTROLLER": ("PLAINTEXT", controller)}
        properties = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@127.0.0.1:{controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": ",".join(f"{n}://127.0.0.1:{port}" for n, (_, port) in every.items()),
            "listener.security.protocol.map": ",".join(f"{n}:{p}" for n, (p, _) in every.items()),
            "log.dirs": self.folder / "data",
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "log.cleaner.dedupe.buffer.size": 2**21,
            "log.index.size.max.bytes": 2**18,
            "log.retention.ms": -1,
            "broker.session.timeout.ms": 6000,
            "broker.heartbeat.interval.ms": 500,
            **(settings or {}),
        }
        self.folder.mkdir(parents=True, exist_ok=True)
        self._properties = self.folder / "server.properties"
        self._properties.write_text("".join(f"{k}={v}\n" for k, v in properties.items()))

    def __enter__(self):
        cluster = ["--cluster-id", "Y3Ribi1zdHJlYW0tdGVzdA", "--config", self._properties]
        assert self._java("kafka.tools.StorageTool", "format", *cluster).wait() == 0, self.log()
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        started = self.log().count("Kafka Server started")
        self.process = self._java("kafka.Kafka", self._properties)

        def up():
            assert self.process.poll() is None, self.log()[-4000:]
            return self.log().count("Kafka Server started") > started and listening(self.port)

        wait_until(up, "Apache Kafka to start", timeout=240, interval=0.2)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def log(self):
        return (self.folder / "broker.log").read_text(errors="replace")

    def _java(self, *arguments):
        levels = [
            "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
            "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",
        ]
        with open(self.folder / "broker.log", "a") as log:
            command = ["java", *_JVM, *levels, "-cp", class_path(), *arguments]
            return subprocess.Popen(command, stdout=log, stderr=log, stdin=subprocess.DEVNULL)
