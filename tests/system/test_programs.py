"""qestd and qest as programs: flags, exit statuses, signals and systemd."""

import re
import socket
from pathlib import Path

import pytest

from harness import MODELS, TIMEOUT, Daemon, execute, qest
from wire import Connection

COMMANDS = re.findall(r"^  (\w+) ", qest("--help").stdout, re.MULTILINE)


def test_help_and_version() -> None:
    version = qest("--version").stdout
    assert re.fullmatch(r"qest \d+\.\d+\.\d+\n", version)
    assert execute("qestd", "--version").stdout == version.replace("qest", "qestd")
    assert "--check" in execute("qestd", "--help").stdout
    overview = qest("--help").stdout
    for command in COMMANDS:
        assert f"\n  {command} " in overview
        assert qest(command, "--help").stdout.startswith(f"Usage: qest {command}")
        assert qest(command, "--version").stdout == version


@pytest.mark.parametrize("words, message", [
    ("qest", "Usage"),
    ("qest simulat", "did you mean 'simulate'"),
    ("qest run --estimater kf file", "did you mean --estimator"),
    ("qest run", "missing FILE"),
    ("qest simulate --steps many", "whole number"),
    ("qest simulate --format xml", "table|csv|jsonl"),
    ("qestd --chekc", "did you mean --check"),
])
def test_wrong_usage_exits_with_2(words: str, message: str) -> None:
    result = execute(*words.split(), status=2)
    assert message in result.stderr and not result.stdout


def test_a_port_without_a_daemon_is_a_failure() -> None:
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        assert address in qest("status", "-s", address, status=1).stderr


def test_a_port_in_use_is_a_failure(daemon: Daemon) -> None:
    assert daemon.address in execute("qestd", "-c", MODELS, "--listen", daemon.address, status=1).stderr


def test_check_does_not_listen(daemon: Daemon) -> None:
    assert "listening" not in execute("qestd", "-c", MODELS, "--listen", daemon.address, "--check").stderr


@pytest.mark.parametrize("right, wrong, cause", [
    ("Q: [[1, 0], [0, 0.1]]", "Q: [[1, 0, 0], [0, 1, 0], [0, 0, 1]]", "3x3"),
    ("Q: [[1, 0], [0, 0.1]]", "Q: [[1, 2], [2, 1]]", "positive semi-definite"),
    ("quantizer: {step: 8}", "quantiser: {step: 8}", "quantizer"),
    ("lag: 4", "R: 4", "R"),
])
def test_check_names_the_place_and_the_cause(tmp_path: Path, right: str, wrong: str, cause: str) -> None:
    before, _, after = MODELS.read_text().partition(right)
    config = tmp_path / "bad.yaml"
    config.write_text(before + wrong + after)
    line = before.count("\n") + 1
    message = execute("qestd", "-c", config, "--check", status=1).stderr
    assert re.search(rf"bad\.yaml:{line}:\d+: .*{cause}", message)


def test_a_missing_configuration_is_a_failure(tmp_path: Path) -> None:
    assert "absent.yaml" in execute("qestd", "-c", tmp_path / "absent.yaml", "--check", status=1).stderr


def test_systemd_is_told_of_readiness_and_of_stopping(tmp_path: Path) -> None:
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        def expect(state: bytes) -> None:
            while state not in manager.recv(4096).splitlines():
                pass

        manager.bind(str(tmp_path / "notify"))
        manager.settimeout(TIMEOUT)
        with Daemon(MODELS, env={"NOTIFY_SOCKET": manager.getsockname()}) as daemon:
            expect(b"READY=1")
            assert daemon.query("status")
        expect(b"STOPPING=1")


def test_sigterm_is_clean_with_clients_connected(daemon: Daemon) -> None:
    with Connection(daemon) as subscriber, Connection(daemon) as sensor:
        subscriber.ask(subscribe=dict(pattern=b"climb"))
        sensor.socket.sendall(b"\0\0")
        daemon.send("room", [20, 21])
        daemon.stop()
    assert daemon.process.returncode == 0
