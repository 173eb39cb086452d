"""The sensors in client/examples, against a real daemon and `qest run`."""

import json
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pytest

from harness import BUILD, MODELS, ROOT, TIMEOUT, Daemon, Row, environment, execute, qest_rows, wait_for

EXAMPLES = ROOT / "client/examples"
PYTHON = {"PYTHONPATH": str(BUILD / "python"), "PYTHONDONTWRITEBYTECODE": "1"}
COMMANDS = {"python": [sys.executable, str(EXAMPLES / "sensor.py")], "c": ["examples/sensor"]}
SENSORS = pytest.mark.parametrize("language", COMMANDS)
VALUES = ["20", "20", "21", "nan", "21", "22", "21", "22"]
LINES = "".join(f"{1772625600 + 7 * i},{value}\n" for i, value in enumerate(VALUES))


def sense(language: str, address: str, stream: str, lines: str, status: int = 0) -> str:
    return execute(*COMMANDS[language], address, stream, stdin=lines, status=status, env=PYTHON).stderr


def offline(stream: str, *arguments: str) -> list[Row]:
    return qest_rows("run", "-c", MODELS, "--stream", stream, *arguments, "-", stdin="time,y\n" + LINES)


@contextmanager
def losing_an_ack(daemon: Daemon) -> Iterator[str]:
    """A relay whose first connection ends after the daemon has taken a batch, and before the sensor knows."""
    def relay(listener: socket.socket) -> None:
        for exchanges in (3, sys.maxsize):
            with listener.accept()[0] as near, socket.create_connection(("127.0.0.1", daemon.port)) as far:
                while (request := frame(near)):
                    far.sendall(request)
                    answer = frame(far)
                    if not (exchanges := exchanges - 1):
                        break
                    near.sendall(answer)

    def frame(peer: socket.socket) -> bytes:
        length = peer.recv(4, socket.MSG_WAITALL)
        return length and length + peer.recv(int.from_bytes(length, "big"), socket.MSG_WAITALL)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=relay, args=[listener], daemon=True)
        thread.start()
        yield f"127.0.0.1:{listener.getsockname()[1]}"
        thread.join(TIMEOUT)
        assert not thread.is_alive()


@SENSORS
def test_each_reading_counts_once_through_a_lost_connection(daemon: Daemon, language: str) -> None:
    watcher = daemon.watch("room.entrée")
    with losing_an_ack(daemon) as address:
        sense(language, address, "room.entrée", LINES)
    daemon.qest("flush", "room.entrée")
    assert watcher.wait_for_rows(2 * len(VALUES)) == offline("room.entrée")


@SENSORS
def test_bad_lines_are_named_and_the_rest_count(daemon: Daemon, language: str) -> None:
    log = sense(language, daemon.address, "room", "20\nwarm\n\ninf\n99999999999999,20\n21\n", status=1)
    assert [line.split(": ")[:2] for line in log.splitlines()] == [
        ["line 2", "expected VALUE or SECONDS,VALUE"], ["line 4", "bad_value"],
        ["line 5", "expected VALUE or SECONDS,VALUE"]]
    assert [row["index"] for row in daemon.query("get", "room")] == ["2"]


@SENSORS
def test_an_absent_daemon_is_reported(language: str) -> None:
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        log = sense(language, address, "room", "20\n", status=1)
    assert address in log and "refused" in log


def test_the_python_subscriber_gets_what_run_prints(daemon: Daemon, tmp_path: Path) -> None:
    """Streams of one and of two states share the subscription."""
    output = tmp_path / "estimates.jsonl"
    with output.open("w") as file, subprocess.Popen(
        [sys.executable, EXAMPLES / "subscriber.py", daemon.address, "*"],
        stdout=file, stderr=subprocess.PIPE, env=environment(PYTHON),
    ) as subscriber:
        try:
            assert subscriber.stderr and b"subscribed" in subscriber.stderr.readline()
            for stream in ("room", "climb"):
                daemon.qest("send", "--stream", stream, "-", stdin="time,y\n" + LINES)
                daemon.qest("flush", stream)
            wait_for(lambda: output.read_text().count("\n") >= 4 * len(VALUES), "the estimates")
        finally:
            subscriber.kill()
    rows = [json.loads(line) for line in output.read_text().splitlines()]
    for stream, states in (("room", 1), ("climb", 2)):
        got = [row for row in rows if row["stream"] == stream]
        for row, expected in zip(got, offline(stream), strict=True):
            assert [row["kind"], row["status"]] == [expected["kind"], expected["status"]]
            assert row["index"] == int(expected["index"])
            assert row["nanoseconds"] == (1772625600 + 7 * (row["index"] - 1)) * 10**9
            assert row["mean"] == [float(expected[f"x{i + 1}"]) for i in range(states)]
            assert [variance**0.5 for variance in row["covariance"][::states + 1]] == pytest.approx(
                [float(expected[f"sd{i + 1}"]) for i in range(states)], rel=1e-12)
