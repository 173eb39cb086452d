"""The MQTT bridge, with mosquitto and its clients."""

import getpass
import json
import shutil
import signal
import socket
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pytest

from harness import PACKAGED, ROOT, TIMEOUT, Daemon, execute, qest, wait_for
from test_unit import TracedDaemon, check_sandbox, unsanitized

MODELS = """
models:
  any: {kind: level, q: 0.01, R: 0.01, quantizer: {step: 1}, lag: 0}
  lagged: {kind: trend, q: 0.01, R: 0.01, quantizer: {step: 1}, lag: 2}
  pair: {A: 1, C: [[1], [1]], Q: 0.1, R: [0.1, 0.2], x0: 0, P0: 1, quantizer: {step: 1}, lag: 0}
streams: [{match: "pair*", model: pair}, {match: "lagged*", model: lagged}, {match: "*", model: any}]
"""
CONNECTED = "connected to the MQTT broker"
Start = Callable[[str], Daemon]


class Broker:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.client_flags: list[str] = []
        self._processes: list[subprocess.Popen[bytes]] = []
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]

    def _spawn(self, *command: str | Path) -> Path:
        output = self.folder / f"output{len(self._processes)}"
        with output.open("wb") as file:
            self._processes.append(subprocess.Popen(command, stdout=file, stderr=file, cwd=self.folder))
        return output

    def start(self, settings: str = "allow_anonymous true") -> None:
        (self.folder / "broker.conf").write_text(f"user {getpass.getuser()}\nmax_queued_messages 0\n"
                                                 "allow_duplicate_messages true\n"
                                                 f"listener {self.port} 127.0.0.1\n{settings}\n")
        self.log = self._spawn(shutil.which("mosquitto") or "/usr/sbin/mosquitto", "-c", "broker.conf")
        self.process = self._processes[-1]
        wait_for(lambda: " running" in self.log.read_text(), "the broker")

    def stop(self) -> None:
        for process in self._processes:
            process.kill()
            process.wait()

    def _client(self, program: str) -> list[str]:
        return [program, "-h", "127.0.0.1", "-p", str(self.port), *self.client_flags]

    def publish(self, topic: str, *payloads: object, retain: bool = False) -> None:
        command = self._client("mosquitto_pub") + ["-t", topic, "-q", "1"] + ["-r"] * retain
        lines = [item if isinstance(item, str) else json.dumps(item) for item in payloads]
        subprocess.run(command + ["-s" if len(lines) == 1 else "-l"], input="\n".join(lines).encode(),
                       check=True, timeout=TIMEOUT, cwd=self.folder)

    def listen(self, topic: str) -> Callable[[int], list[tuple[str, str]]]:
        """Subscribes. The result waits for so many messages, and gives all there are, with their topics."""
        self.publish("$ready", "yes", retain=True)
        output = self._spawn(*self._client("mosquitto_sub"), "-t", topic, "-t", "$ready", "-F", "%t\t%p")
        wait_for(lambda: "$ready" in output.read_text(), "the subscription")

        def messages() -> list[tuple[str, str]]:
            lines = [line.partition("\t") for line in output.read_text().split("\n")[:-1]]
            return [(where, payload) for where, _, payload in lines if where != "$ready"]

        def heard(count: int) -> list[tuple[str, str]]:
            wait_for(lambda: len(messages()) >= count, f"{count} messages on {topic}")
            return messages()

        return heard

    def config(self, keys: str, host: str = "127.0.0.1") -> str:
        return f"{MODELS}mqtt: {{broker: '{host}:{self.port}', {keys}}}\n"

    def bridge(self, start_daemon: Start, keys: str, more: str = "") -> Daemon:
        self.start()
        daemon = start_daemon(self.config(keys) + more)
        daemon.wait_for_log(CONNECTED)
        return daemon


@pytest.fixture
def broker(tmp_path: Path) -> Iterator[Broker]:
    made = Broker(tmp_path)
    yield made
    made.stop()


def indexes(daemon: Daemon) -> dict[str, int]:
    return {row["stream"]: int(row["index"]) for row in daemon.query("streams")}


def counter(daemon: Daemon, key: str) -> int:
    return int(dict(row.values() for row in daemon.query("status"))[key])


def parsed(messages: list[tuple[str, str]]) -> list[dict[str, Any]]:
    return [json.loads(payload) for _, payload in messages]


def test_estimates_are_those_of_a_file(broker: Broker, start_daemon: Start) -> None:
    daemon = broker.bridge(start_daemon, "subscribe: [{topic: lagged, field: y, time: time}], "
                           "publish: {streams: '*', kinds: [filtered, smoothed]}")
    heard = broker.listen("qest/+/lagged")
    readings = [{"time": i / 4, "y": i * 7 % 5 if i % 50 else None} for i in range(600)]
    broker.publish("lagged", *readings)
    log = "time,y\n" + "".join(f"{row['time']},{'' if row['y'] is None else row['y']}\n" for row in readings)
    run = qest("run", "-c", daemon.config, "--stream", "lagged", "--format", "jsonl", "-", stdin=log)
    expected = [json.loads(line) for line in run.stdout.splitlines()][:-2]
    assert parsed(heard(1198)) == [row | {"value": row["x1"], "sd": row["sd1"]} for row in expected]


def test_bare_payloads_and_bad_ones(broker: Broker, start_daemon: Start) -> None:
    daemon = broker.bridge(start_daemon, "subscribe: [{topic: a/+}, {topic: j, field: v, time: t}], "
                           "publish: {streams: '*'}", "limits: {frame: 4KiB}")
    heard = broker.listen("qest/filtered/a.b")
    broker.publish("j", "{", {"v": [], "t": 1}, {"v": 1}, {"v": 1, "t": "2026-02-30T00:00:00Z"}, {"w": 1})
    broker.publish("a/b", "warm", "1,5", "{}", "1" + " " * 5000, *["x"] * 30,
                   " 2 ", "ON", "off", "true", "unavailable", "Unknown", "nan", "-1e0")
    assert [row["y"] for row in parsed(heard(8))] == [2, 1, 0, 1, None, None, None, -1]
    assert (indexes(daemon), counter(daemon, "mqtt_bad_payloads")) == ({"a.b": 8}, 39)
    for cause in ("not a JSON object", "'v' is not a number", "no time field 't'", "neither an ISO 8601",
                  "none of the fields", "'warm' is not a number", "give the entry a 'field'", "limits.frame"):
        assert cause in daemon.log()
    assert daemon.log().count("bad MQTT payload") <= 20


def test_the_documented_example_takes_what_gateways_send(broker: Broker, tmp_path: Path) -> None:
    broker.start()
    example = (ROOT / "docs/mqtt.md").read_text().split("```yaml\n")[1].split("```")[0]
    (tmp_path / "q.yaml").write_text(MODELS + example.replace("localhost:1883", f"127.0.0.1:{broker.port}"))
    with Daemon(tmp_path / "q.yaml", env={"TZ": "CET-1"}) as daemon:
        daemon.wait_for_log(CONNECTED)
        heard = broker.listen("qest/filtered/+")
        broker.publish("home/hall/temperature", 19)
        broker.publish("rtl_433/pi/events",
                       {"time": "1970-01-01 01:00:07", "model": "Nexus-TH", "id": 7, "temperature_C": 3},
                       {"time": "1970-01-01T02:00:08.25+02:00", "model": "X", "id": "a1", "temperature_C": 4})
        broker.publish("zigbee2mqtt/loft", {"temperature": 20, "humidity": "55", "battery": 90})
        broker.publish("tele/shed/SENSOR", {"AM2301": {"Temperature": 12}})
        rows = parsed(heard(6))
    assert {row["stream"]: row["y"] for row in rows} == {
        "home.hall.temperature": 19, "radio.Nexus-TH.7": 3, "radio.X.a1": 4, "loft.temperature": 20,
        "loft.humidity": 55, "shed.temperature": 12}
    assert sorted(row["time"] for row in rows)[:2] == [7, 8.25]


def test_overlaps_count_once_and_one_topic_feeds_two_channels(broker: Broker, start_daemon: Start) -> None:
    daemon = broker.bridge(start_daemon, """publish: {streams: pair}, subscribe: [
        {topic: a/+/c}, {topic: a/b/+, stream: 'b.{1}'}, {topic: a/+/c}, {topic: 'z/#', stream: 'deep.{1}'},
        {topic: p, field: v.0, stream: pair, channel: 1, time: t, time_unit: ms},
        {topic: p, field: PM2.5, stream: pair, channel: 2, time: t, time_unit: ms}]""")
    heard = broker.listen("qest/filtered/pair")
    for topic in ("a/b/c", "a/x/c", "a/b/x", "a/x/x", "z/1/2"):
        broker.publish(topic, 1)
    broker.publish("p", {"v": [3], "PM2.5": 4, "t": 1500})
    assert [(row["time"], row["y1"], row["y2"]) for row in parsed(heard(2))] == [
        (1.5, 3, None), (1.5, None, 4)]
    assert indexes(daemon) == {"a.b.c": 1, "a.x.c": 1, "b.x": 1, "deep.1.2": 1, "pair": 2}


def test_restarts_retained_messages_and_own_output(broker: Broker, start_daemon: Start) -> None:
    keys = "subscribe: [{topic: '#'}], publish: {streams: '*', discovery: true}"
    daemon = start_daemon(broker.config(keys))
    daemon.wait_for_log("cannot connect to the MQTT broker.*refused")
    daemon.process.send_signal(signal.SIGSTOP)
    broker.start()
    broker.publish("old", 5, retain=True)
    daemon.process.send_signal(signal.SIGCONT)
    daemon.wait_for_log(CONNECTED)
    sensors = broker.listen("homeassistant/sensor/#")
    broker.publish("a/b", 1, retain=True)
    topic, payload = sensors(1)[0]
    assert (topic, json.loads(payload)["state_topic"], json.loads(payload)["availability_topic"]) == (
        "homeassistant/sensor/qest/a_2Eb/config", "qest/filtered/a.b", "qest/status")
    broker.publish("homeassistant/status", "online")
    assert sensors(2) == [(topic, payload)] * 2

    broker.stop()
    daemon.wait_for_log("lost the MQTT broker")
    daemon.send("away", [1])
    broker.start()
    assert (topic, payload) in broker.listen("homeassistant/sensor/#")(2)
    assert parsed(broker.listen("qest/filtered/away")(1))[0]["index"] == 1
    heard = broker.listen("qest/filtered/a.b")
    broker.publish("qest/filtered/x", 3)
    broker.publish("a/b", 2)
    heard(1)
    assert (indexes(daemon), counter(daemon, "mqtt_bad_payloads")) == ({"a.b": 2, "away": 1}, 0)

    sensors = broker.listen(topic)
    daemon.qest("delete", "a.b")
    assert (sensors(2)[1][1], heard(2)[1][1]) == ("", "")
    status = broker.listen("qest/status")
    daemon.kill()
    assert [word for _, word in status(2)] == ["online", "offline"]


def test_names_stay_apart_in_topics(broker: Broker, start_daemon: Start) -> None:
    daemon = broker.bridge(start_daemon, "publish: {streams: '*', discovery: true}")
    names = ["a/b", "a.b", "a%2Fb", "a_2Fb", "a+#", 'é "\\', "\ufdd0"]
    for name in names:
        daemon.send(name, [1])
    estimates = broker.listen("qest/filtered/+")(len(names))
    sensors = parsed(broker.listen("homeassistant/sensor/qest/+/config")(len(names)))
    assert {row["stream"] for row in parsed(estimates)} == set(names)
    assert {sensor["state_topic"] for sensor in sensors} == set(dict(estimates))
    assert len({sensor["unique_id"] for sensor in sensors}) == len(names)


def test_kind_auto_is_published_and_announced(broker: Broker, start_daemon: Start) -> None:
    text = broker.config("subscribe: [{topic: 'in/#'}], publish: {streams: '*', discovery: true}")
    broker.start()
    daemon = start_daemon(text[text.index("mqtt:"):] + "\n" + PACKAGED.read_text())
    daemon.wait_for_log(CONNECTED)
    broker.publish("in/hall", 21.3, retain=True)
    estimate, = parsed(broker.listen("qest/filtered/+")(1))
    sensor, = parsed(broker.listen("homeassistant/sensor/qest/+/config")(1))
    assert estimate["value"] == float(daemon.query("get", "in.hall")[0]["x1"])
    assert sensor["state_topic"] == "qest/filtered/in.hall"


def test_what_the_broker_may_write_and_read(broker: Broker, start_daemon: Start) -> None:
    daemon = broker.bridge(start_daemon, "send: 'in.*', subscribe: [{topic: '#'}], publish: {streams: in.a}",
                           "limits: {streams: 2}")
    heard = broker.listen("qest/filtered/#")
    for topic in ("out/a", "in/b", "in/a", "in/c", "in/a"):
        broker.publish(topic, 1)
    assert [row["stream"] for row in parsed(heard(2))] == ["in.a"] * 2
    assert (indexes(daemon), counter(daemon, "refused")) == ({"in.a": 2, "in.b": 1}, 2)
    assert "mqtt.send does not allow it" in daemon.log()


def test_a_stalled_broker_loses_the_oldest_estimates(broker: Broker, start_daemon: Start) -> None:
    daemon = broker.bridge(start_daemon, "publish: {streams: '*'}", "limits: {subscriber_buffer: 64KiB}")
    broker.process.send_signal(signal.SIGSTOP)
    daemon.send("s", [1] * 30000)
    assert counter(daemon, "mqtt_dropped") > 0
    broker.process.send_signal(signal.SIGCONT)
    heard = broker.listen("qest/filtered/s")
    wait_for(lambda: '"index":30000,' in heard(1)[-1][1], "the latest estimate")


def test_reload(broker: Broker, start_daemon: Start) -> None:
    def reload(text: str, count: int) -> None:
        daemon.config.write_text(text)
        daemon.process.send_signal(signal.SIGHUP)
        wait_for(lambda: daemon.log().count("reloaded ") + daemon.log().count("reload failed") == count, "it")

    daemon = broker.bridge(start_daemon, "subscribe: [{topic: a}]")
    status = broker.listen("qest/status")
    reload(broker.config("subscribe: [ {topic: 'a'} ]") + "limits: {streams: 9}", 1)
    reload(broker.config("subscribe: [{topic: b}], username: u, password_file: absent"), 2)
    broker.publish("a", 1)
    wait_for(lambda: indexes(daemon), "a reading")
    assert broker.log.read_text().count(" as qest ") == 1
    reload(broker.config("subscribe: [{topic: b}]"), 3)
    wait_for(lambda: daemon.log().count(CONNECTED) == 2, "the new connection")
    broker.publish("a", 1)
    broker.publish("b", 1)
    assert wait_for(lambda: "b" in (found := indexes(daemon)) and found, "b") == {"a": 1, "b": 1}
    reload(MODELS, 4)
    assert [word for _, word in status(4)] == ["online", "offline"] * 2


def test_a_connect_that_hangs_holds_nothing_up(broker: Broker, start_daemon: Start) -> None:
    address = ("127.0.0.1", broker.port)
    with socket.create_server(address, backlog=0), socket.create_connection(address):
        daemon = start_daemon(broker.config("publish: {streams: '*'}"))
        daemon.send("s", [1, 2])
        assert indexes(daemon) == {"s": 2}
        daemon.stop()


TLS = "tls: {ca: ca.pem, certificate: client.pem, key: client.key}, username: u, subscribe: [{topic: a}]"


@pytest.fixture
def secure(broker: Broker) -> Broker:
    make = "openssl req -x509 -newkey ed25519 -nodes -subj /CN={0} -keyout {0}.key -out {0}.pem"
    signed = make + " -CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE"
    for command in (make.format("ca"), make.format("other"), signed.format("client"),
                    signed.format("server") + " -addext subjectAltName=IP:127.0.0.1",
                    "mosquitto_passwd -c -b users u sesame"):
        subprocess.run(command.split(), cwd=broker.folder, check=True, capture_output=True)
    (broker.folder / "right").write_text("sesame\n")
    (broker.folder / "wrong").write_text("barley\n")
    broker.start("cafile ca.pem\ncertfile server.pem\nkeyfile server.key\nrequire_certificate true\n"
                 "password_file users")
    broker.client_flags = "--cafile ca.pem --cert client.pem --key client.key -u u -P sesame".split()
    return broker


def test_tls_and_passwords(secure: Broker, start_daemon: Start) -> None:
    right = f"{TLS}, password_file: right"
    for config, cause in [(secure.config(f"{TLS}, password_file: wrong"), "not authorised"),
                          (secure.config(right, "localhost"), "host name verification failed"),
                          (secure.config(right.replace("ca.pem", "other.pem")), "verify failed")]:
        start_daemon(config).wait_for_log(f"cannot connect to the MQTT broker.*{cause}")
    daemon = start_daemon(secure.config(right))
    daemon.wait_for_log(CONNECTED)
    secure.publish("a", *range(300))
    wait_for(lambda: indexes(daemon) == {"a": 300}, "the readings")


@unsanitized
def test_the_bridge_fits_the_sandbox(secure: Broker, tmp_path: Path) -> None:
    (tmp_path / "q.yaml").write_text(secure.config(f"{TLS}, password_credential: right"))
    env = {"TRACE": str(tmp_path / "trace"), "CREDENTIALS_DIRECTORY": str(tmp_path)}
    with TracedDaemon(tmp_path / "q.yaml", env=env) as daemon:
        daemon.wait_for_log(CONNECTED)
        secure.publish("a", 1)
        wait_for(lambda: indexes(daemon), "a reading")
    check_sandbox(daemon.trace(), tmp_path / "state")


@pytest.mark.parametrize("keys, cause", [
    ("password: sesame", "a secret is never written"),
    ("subscribe: [{topic: a+/b}]", "+ must be a whole level"),
    ("subscribe: [{topic: a/+, stream: '{2}'}]", "the topic has 1 wildcard"),
    ("subscribe: [{topic: a, stream: 'x{'}]", "must be pairs"),
    ("subscribe: [{topic: a, fields: [b, c], stream: x}]", "needs {field}"),
    ("subscribe: [{topic: qest/a}]", "own output"),
    ("subscribe: [{topic: a}]", "mqtt needs 'send'"),
    ("subscribe: [{topic: a}], send: []", "at least one pattern"),
])
def test_mistakes_are_named(broker: Broker, tmp_path: Path, keys: str, cause: str) -> None:
    (tmp_path / "q.yaml").write_text(broker.config(keys) + "tokens: [{name: t, file: t}]")
    message = execute("qestd", "-c", tmp_path / "q.yaml", "--check", status=1).stderr
    assert "q.yaml:7:" in message and cause in message and "sesame" not in message
