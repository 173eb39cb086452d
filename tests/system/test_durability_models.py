"""A stream whose model changes keeps its index and history, and starts afresh. The others notice nothing."""

import signal

import pytest

from harness import Daemon, wait_for
from storage import (
    EVERY_MODEL, HEADER, Estimate, Store, assert_same, flushed_history, history, offline, send, sensor_lines,
)

CHANGED = EVERY_MODEL | {"ep": "kind: level, q: 0.5, lag: 2, estimator: gsf"}
REMOVED = {name: keys for name, keys in EVERY_MODEL.items() if name != "ep"}
WAYS = ["stop", "kill", "reload", "reload and kill"]


def reload(daemon: Daemon) -> None:
    done = daemon.log().count("reloaded")
    daemon.process.send_signal(signal.SIGHUP)
    wait_for(lambda: daemon.log().count("reloaded") > done, "the reload")


def switch(store: Store, daemon: Daemon, models: dict[str, str], way: str, message: str) -> Daemon:
    store.configure(models)
    logged = daemon.log().count(message)
    if way.startswith("reload"):
        reload(daemon)
    else:
        getattr(daemon, way)()
        daemon, logged = store.start(), 0
    assert daemon.log().count(message) == logged + 1 and "'pf'" not in daemon.log()
    if way == "reload and kill":
        daemon.kill()
        daemon = store.start()
    return daemon


def afresh(store: Store, lines: str, after: int) -> list[Estimate]:
    return [row | {"index": row["index"] + after} for row in offline(store.config, lines)]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name, others", [("ep", ["auto", "pf"]), ("auto", ["pf"])], ids=["ep", "auto"])
def test_a_model_changes_and_changes_back(store: Store, way: str, name: str, others: list[str]) -> None:
    store.configure(EVERY_MODEL)
    daemon = store.start()
    expected, steady = [], ""
    for part, models in enumerate((EVERY_MODEL, EVERY_MODEL | {name: CHANGED["ep"]}, EVERY_MODEL)):
        if part:
            daemon = switch(store, daemon, models, way, f"stream '{name}': its model changed")
        changing, lines = sensor_lines([name], 17 * part, 17), sensor_lines(others, 17 * part, 17)
        send(daemon, changing + lines)
        expected += afresh(store, changing, 17 * part)
        steady += lines
    daemon.kill()
    daemon = store.start()
    assert_same(flushed_history(daemon, name), expected)
    assert_same(flushed_history(daemon, *others), offline(store.config, steady))


@pytest.mark.parametrize("way", WAYS)
def test_a_model_is_removed_and_comes_back(store: Store, way: str) -> None:
    first, second = sensor_lines(["ep"], 0, 17), sensor_lines(["ep"], 17, 17)
    expected = offline(store.config, first)
    daemon = store.start()
    send(daemon, first)
    daemon = switch(store, daemon, REMOVED, way, "stream 'ep': no rule matches it now")
    assert "17 refused" in daemon.qest("send", "-", stdin=HEADER + second, status=1).stderr
    assert_same(history(daemon, "ep"), expected)
    daemon = switch(store, daemon, EVERY_MODEL, way, "stream 'ep': its model changed")
    send(daemon, second)
    assert_same(flushed_history(daemon, "ep"), expected + afresh(store, second, 17))


def test_reloads_under_load_leave_unchanged_streams_alone(store: Store) -> None:
    store.configure(EVERY_MODEL)
    daemon = store.start()
    send(daemon, sensor_lines(["ep"], 0, 5))
    sender = daemon.start_client("send", "--in-flight", 16, "-")
    sender.write(HEADER)
    bursts = [sensor_lines(REMOVED, start, 60) for start in range(0, 360, 60)]
    for number, burst in enumerate(bursts):
        store.configure(EVERY_MODEL if number % 2 else CHANGED)
        sender.write(burst)
        reload(daemon)
    sender.finish()
    daemon.kill()
    assert_same(flushed_history(store.start(), *REMOVED), offline(store.config, "".join(bursts)))
