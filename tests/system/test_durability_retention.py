"""History, the log and the file stay within their bounds."""

import signal

from harness import Daemon, wait_for
from storage import Store, assert_same, history, listing, offline, replayed, send, sensor_lines, status
from wire import Connection, readings

HISTORY = "SELECT sum(length(chunk)) FROM history"


def pour(daemon: Daemon, start: int, batches: int) -> None:
    with Connection(daemon) as sensor:
        for batch in range(start, start + batches):
            values = [20 + i % 3 for i in range(1000)]
            assert sensor.ask(readings=readings(b"kf", values, start=1000 * batch)).ack.accepted == 1000


def test_an_idle_daemon_expires_old_history_and_keeps_the_stream(store: Store) -> None:
    store.configure(settings="retention: {age: 0.2}")
    first, second = sensor_lines(["pf"], 0, 20), sensor_lines(["pf"], 20, 1)
    daemon = store.start()
    send(daemon, first)
    wait_for(lambda: store.number("SELECT count(*) FROM streams") and not store.number(HISTORY), "expiry")
    assert "before index 21 have expired" in daemon.qest("history", "pf", "--from", 1).stderr
    daemon.kill()
    store.configure()
    daemon = store.start()
    send(daemon, second)
    assert_same(history(daemon, "pf"), offline(store.config, first + second)[-5:-3])


def test_size_bounds_the_history_the_log_and_the_file(store: Store) -> None:
    store.configure(settings="retention: {size: 256KiB}")
    sizes = []
    for start in (0, 40):
        daemon = store.start()
        pour(daemon, start, 40)
        daemon.stop()
        assert 128 << 10 < store.number(HISTORY) <= 256 << 10
        sizes.append(store.file.stat().st_size)
    assert max(sizes) < 900 << 10  # the history of 80,000 readings is 2 MB, and their log 1 MB
    daemon = store.start()
    assert replayed(daemon) == 0
    indices = [int(row["index"]) for row in daemon.query("history", "kf")]
    assert indices == list(range(indices[0], 80001))


def test_a_reload_applies_a_smaller_size_at_once(store: Store) -> None:
    daemon = store.start()
    pour(daemon, 0, 10)
    daemon.stop()
    daemon = store.start()
    with Connection(daemon) as observer:
        assert status(observer)["history_bytes"] > 200 << 10
        store.configure(settings="retention: {size: 100KiB}")
        daemon.process.send_signal(signal.SIGHUP)
        wait_for(lambda: status(observer)["history_bytes"] <= 100 << 10, "expiry")


def test_the_log_to_replay_does_not_grow_with_uptime(store: Store) -> None:
    store.configure(settings="threads: 1\nlimits: {memory: 4MiB}")  # a round for about 5000 readings
    daemon = store.start()
    pour(daemon, 0, 60)
    wait_for(lambda: store.number("SELECT count(*) FROM log") <= 8, "the log to be trimmed")
    daemon.kill()
    daemon = store.start()
    assert replayed(daemon) <= 8000
    with Connection(daemon) as observer:
        assert listing(observer)["kf"].index == 60000
