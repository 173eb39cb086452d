"""The daemon under a service manager, which these tests play."""

import os
import re
import signal
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pytest

from harness import BUILD, MODELS, TIMEOUT, Background, Daemon, environment, qest, wait_for
from wire import Connection, readings


class Manager:
    """The other end of $NOTIFY_SOCKET."""

    def __init__(self, listener: socket.socket) -> None:
        self.listener = listener
        self.env = {"NOTIFY_SOCKET": listener.getsockname()}

    def until(self, word: str) -> str:
        """All that is said, up to and including the next message with this word."""
        said = ""
        while word not in said:
            said += self.listener.recv(4096).decode() + "\n"
        return said


@pytest.fixture
def manager(tmp_path: Path) -> Iterator[Manager]:
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(str(tmp_path / "n"))
        listener.settimeout(TIMEOUT)
        yield Manager(listener)


@contextmanager
def activated(passed: socket.socket, log: Path) -> Iterator[subprocess.Popen[bytes]]:
    """Starts qestd as systemd would: with the socket as descriptor 3, and the journal as standard error."""
    with log.open("wb") as journal:
        env = dict(LISTEN_FDS="1", LISTEN_FDNAMES="qest",
                   JOURNAL_STREAM=f"{log.stat().st_dev}:{log.stat().st_ino}")
        process = subprocess.Popen(
            ["sh", "-c", 'LISTEN_PID=$$ exec "$@" 3<&0 </dev/null', "sh", BUILD / "qestd", "-c", MODELS,
             "--listen", "127.0.0.1:0"], stdin=passed.fileno(), stderr=journal, env=environment(env))
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def test_socket_activation_and_journal_priorities(tmp_path: Path) -> None:
    with socket.create_server(("127.0.0.1", 0)) as passed, activated(passed, tmp_path / "log") as process:
        address = f"127.0.0.1:{passed.getsockname()[1]}"
        qest("status", "-s", address)
        process.terminate()
        assert process.wait(TIMEOUT) == 0
    log = (tmp_path / "log").read_text()
    assert re.findall(".*listening.*", log) == [f"<6>listening on {address} (socket activation)"]
    assert "<5>no state_dir" in log


@pytest.mark.parametrize("kind, said", [
    (socket.SOCK_STREAM, "allow_unauthenticated"), (socket.SOCK_DGRAM, "not a TCP one")])
def test_an_unfit_socket_is_refused(tmp_path: Path, kind: socket.SocketKind, said: str) -> None:
    # A socket that was never bound has the address of every interface, and can be reached at none.
    with socket.socket(type=kind) as passed, activated(passed, tmp_path / "log") as process:
        assert process.wait(TIMEOUT) == 1
    assert re.match(f"<3>.*{said}", (tmp_path / "log").read_text())


def test_start_watchdog_and_stop(manager: Manager, tmp_path: Path) -> None:
    env = manager.env | {"WATCHDOG_USEC": "300000", "STATE_DIRECTORY": f"{tmp_path}/a:{tmp_path}/b"}
    with Daemon(MODELS, env=env) as daemon:
        said = manager.until("READY=1")
        assert "EXTEND_TIMEOUT_USEC=" in said and f"STATUS=Listening on {daemon.address}" in said
        with Connection(daemon) as client:
            client.ask(readings=readings(b"room", [1, 2]))
        assert "WATCHDOG=1" in manager.until("readings: 2")
        assert any((tmp_path / "a").iterdir()) and not (tmp_path / "b").exists()
        daemon.process.terminate()
        manager.until("STOPPING=1")
        daemon.finish()


def test_an_idle_daemon_waits_without_a_timeout(manager: Manager) -> None:
    with Daemon(MODELS, env=manager.env) as daemon:
        def switches() -> list[str]:
            return re.findall(r"ctxt_switches:.*", Path(f"/proc/{daemon.process.pid}/status").read_text())

        def stays_asleep() -> bool:
            before = switches()
            with pytest.raises(TimeoutError):
                manager.until("WATCHDOG")
            return switches() == before

        manager.until("READY=1")
        manager.listener.settimeout(0.3)
        wait_for(stays_asleep, "the daemon to sleep")


def test_reload(manager: Manager, tmp_path: Path) -> None:
    config = tmp_path / "qest.yaml"
    config.write_text(MODELS.read_text())
    with Daemon(config, env=manager.env) as daemon, Connection(daemon) as client:
        def reload(text: str) -> str:
            config.write_text(text)
            daemon.process.send_signal(signal.SIGHUP)
            return manager.until("READY=1")

        manager.until("READY=1")
        assert re.search(r"RELOADING=1\nMONOTONIC_USEC=\d+.*reload failed", reload("models: ["), re.DOTALL)
        assert f"error: reload failed: {config}:" in daemon.log()
        assert client.ask(readings=readings(b"room", [1])).ack.accepted == 1
        assert client.ask(readings=readings(b"hall", [1])).ack.accepted == 0
        assert "failed" not in reload(MODELS.read_text() + "  - {match: hall, model: room}\nthreads: 3\n")
        assert client.ask(readings=readings(b"hall", [1])).ack.accepted == 1
        assert re.findall(r"change to (\w+) needs a restart", daemon.log()) == ["threads"]
        reload(MODELS.read_text() + "cluster: {servers: ['nats://127.0.0.1:1']}\n")
        assert "change to cluster needs a restart" in daemon.log()


def test_a_sighup_during_the_start_or_a_reload_waits_its_turn(tmp_path: Path) -> None:
    # A pipe as the configuration holds the daemon at the moment of reading it.
    config = tmp_path / "qest.yaml"
    os.mkfifo(config)
    daemon = Background("qestd", "-c", config, "--listen", "127.0.0.1:0")

    def open_pipe() -> int | None:
        assert daemon.process.poll() is None, daemon.log()
        try:
            return os.open(config, os.O_WRONLY | os.O_NONBLOCK)
        except OSError:
            return None

    try:
        for turn in range(3):
            with os.fdopen(wait_for(open_pipe, "the daemon to read"), "w") as pipe:
                os.mkfifo(tmp_path / "next")
                os.replace(tmp_path / "next", config)
                if turn < 2:
                    daemon.process.send_signal(signal.SIGHUP)
                pipe.write(MODELS.read_text())
        daemon.wait_for_log(r"reloaded.*\n.*reloaded")
        daemon.process.terminate()
        daemon.finish()
    finally:
        daemon.close()


def test_a_client_cannot_flood_the_log(daemon: Daemon) -> None:
    for _ in range(30):
        with Connection(daemon, hello=False) as client:
            client.socket.sendall(b"nonsense")
            assert client.receive().HasField("error")
    assert daemon.log().count("is cut off") == 10 and "counted, not logged" in daemon.log()
