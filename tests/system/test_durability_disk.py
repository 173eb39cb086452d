"""A disk that is full, that fails to sync, or that is slow to."""

import resource
import select
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pytest

from harness import ROOT, Daemon, environment, wait_for
from storage import (
    ESTIMATORS, HEADER, Store, assert_same, flushed_history, history, listing, offline, send, sensor_lines,
    status,
)
from wire import Connection, error_code, readings, request

CAUSES = {"full": "disk is full", "sync-fails": "Input/output error", "size-limit": "File too large"}


class Disk:
    def __init__(self, folder: Path, library: Path) -> None:
        self.folder = folder
        self.env = {
            "LD_PRELOAD": str(library),
            "FAULTY_DISK": str(folder),
            "ASAN_OPTIONS": environment()["ASAN_OPTIONS"] + ":verify_asan_link_order=0",
        }

    @contextmanager
    def fault(self, name: str, daemon: Daemon) -> Iterator[None]:
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        if name == "size-limit":  # less than a page of the store, but enough for the daemon's log
            resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (16000, limits[1]))
        (self.folder / name).touch()
        try:
            yield
        finally:
            (self.folder / name).unlink()
            if daemon.process.poll() is None:
                resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, limits)

    def wait_until_hanging(self) -> None:
        wait_for((self.folder / "hanging").exists, "a sync")


@pytest.fixture(scope="session")
def library(tmp_path_factory: pytest.TempPathFactory) -> Path:
    path = tmp_path_factory.mktemp("library") / "faulty_disk.so"
    source = ROOT / "tests/system/faulty_disk.c"
    subprocess.run(["cc", "-D_GNU_SOURCE", "-shared", "-fPIC", "-o", path, source], check=True)
    return path


@pytest.fixture
def disk(tmp_path: Path, library: Path) -> Disk:
    return Disk(tmp_path, library)


def is_quiet(connection: Connection) -> bool:
    return not select.select([connection.socket], [], [], 0.05)[0]


def test_nothing_is_acknowledged_or_published_before_the_sync(store: Store, disk: Disk) -> None:
    daemon = store.start(disk.env)
    sensor, resender = (store.enter_context(Connection(daemon, producer=b"p" * 16)) for _ in range(2))
    with Connection(daemon) as subscriber, Connection(daemon) as observer:
        assert sensor.ask(readings=readings(b"kf", [20], sequence=1)).ack.accepted == 1
        subscriber.ask(subscribe=dict(pattern=b"*"))
        with disk.fault("sync-hangs", daemon):
            for connection in (sensor, resender):
                connection.socket.sendall(request(id=9, readings=readings(b"kf", [21], start=1, sequence=2)))
                disk.wait_until_hanging()
            assert listing(observer)["kf"].index == len(history(daemon, "kf")) == 1
            assert is_quiet(sensor) and is_quiet(resender) and is_quiet(subscriber)
        assert sensor.receive().ack.accepted == 1
        assert resender.receive().ack.duplicate
        assert subscriber.receive().estimates.index == [2]


def test_a_restart_syncs_what_it_finds_before_it_serves(store: Store, disk: Disk) -> None:
    daemon = store.start(disk.env)
    send(daemon, sensor_lines(["kf"], 0, 1))
    with Connection(daemon) as sensor, disk.fault("sync-hangs", daemon):
        sensor.socket.sendall(request(id=9, readings=readings(b"kf", [21], start=2000)))
        disk.wait_until_hanging()
        daemon.kill()
    with disk.fault("sync-fails", daemon):
        assert "Input/output error" in store.refuse_to_start(disk.env)


@pytest.mark.parametrize("fault", CAUSES)
def test_a_failing_disk_refuses_readings_and_recovers(store: Store, disk: Disk, fault: str) -> None:
    lines = [sensor_lines(["pf"], start, 10) for start in (0, 10)]
    daemon = store.start(disk.env)
    send(daemon, lines[0])
    before = history(daemon, "pf")
    with Connection(daemon, producer=b"p" * 16) as sensor, Connection(daemon) as subscriber:
        assert sensor.ask(readings=readings(b"kf", [20], sequence=1)).ack.accepted == 1
        subscriber.ask(subscribe=dict(pattern=b"*"))
        with disk.fault(fault, daemon):
            refusal = sensor.ask(readings=readings(b"kf", [21], start=1, sequence=2))
            assert error_code(refusal) == "UNAVAILABLE" and CAUSES[fault] in refusal.error.message
            assert error_code(sensor.ask(readings=readings(b"kf", [22], sequence=3))) == "UNAVAILABLE"
            assert sensor.ask(readings=readings(b"kf", [20], sequence=1)).ack.duplicate
            assert status(sensor)["store"] == "failing"
            assert CAUSES[fault] in daemon.qest("delete", "pf", status=1).stderr
            sender = daemon.start_client("send", "-")
            sender.write(HEADER + lines[1])
            sender.wait_for_log("cannot store readings.*retrying")
            assert_same(history(daemon, "pf"), before)
            assert daemon.query("get", "pf")[0]["index"] == "10"
            assert is_quiet(subscriber)
        sender.finish()
        assert sensor.ask(readings=readings(b"kf", [21], start=1, sequence=2)).ack.accepted == 1
        wait_for(lambda: status(sensor)["store"] == "ok", "the store to recover")
    daemon.kill()
    daemon = store.start()
    assert_same(flushed_history(daemon, "pf"), offline(store.config, "".join(lines)))
    assert len(history(daemon, "kf")) == 2


def test_no_commit_rests_on_pages_whose_sync_failed(store: Store, disk: Disk) -> None:
    daemon = store.start(disk.env)
    with Connection(daemon) as sensor:
        assert sensor.ask(readings=readings(b"kf", [20])).ack.accepted == 1
        with disk.fault("sync-fails", daemon):
            assert error_code(sensor.ask(readings=readings(b"kf", [21], start=1))) == "UNAVAILABLE"
        assert sensor.ask(readings=readings(b"kf", [21], start=1)).ack.accepted == 1
    daemon.kill()
    for name in ("qest.db-wal", "qest.mark"):
        (store.directory / name).unlink()
    assert len(history(store.start(), "kf")) == 1  # what came before the failure is in qest.db itself


@pytest.mark.parametrize("end", ["kill", "stop"])
@pytest.mark.parametrize("fault", ["full", "sync-fails"])
def test_what_was_refused_does_not_come_back(store: Store, disk: Disk, fault: str, end: str) -> None:
    daemon = store.start(disk.env)
    send(daemon, sensor_lines(["kf"], 0, 3))
    with Connection(daemon) as sensor, disk.fault(fault, daemon):
        assert error_code(sensor.ask(readings=readings(b"kf", [21], start=2000))) == "UNAVAILABLE"
        getattr(daemon, end)()
    assert len(history(store.start(), "kf")) == 3


def test_a_reload_that_cannot_be_stored_leaves_the_old_models(store: Store, disk: Disk) -> None:
    lines = [sensor_lines(["pf"], start, 10) for start in (0, 10)]
    daemon = store.start(disk.env)
    send(daemon, lines[0])
    store.configure(ESTIMATORS | {"kf": "kind: trend, q: 1"})
    with disk.fault("full", daemon):
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_for_log("reload failed.*disk is full")
    send(daemon, lines[1] + sensor_lines(["kf"], 0, 1))
    assert "x2" not in daemon.query("get", "kf")[0]
    with Connection(daemon) as observer:
        wait_for(lambda: status(observer)["store"] == "ok", "the streams to be saved")
    daemon.kill()
    assert_same(flushed_history(store.start(), "pf"), offline(store.config, "".join(lines)))
