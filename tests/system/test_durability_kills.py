"""kill -9 loses nothing that was acknowledged, and repeats nothing. $QEST_KILLS sets how often it strikes."""

import os
import random
import socket
import time
from contextlib import closing

from harness import Background, qest, wait_for
from storage import (
    ANY_PORT, EVERY_MODEL, HEADER, Store, assert_same, flushed_history, history, listing, offline, replayed,
    send, sensor_lines,
)
from wire import Connection, readings

KILLS = int(os.environ.get("QEST_KILLS", 10))
BURST = 150  # readings of each stream between two kills


def kill_while_starting(store: Store, delay: float) -> bool:
    """Returns whether the daemon was still recovering."""
    with closing(Background("qestd", "-c", store.config, *ANY_PORT, *store.arguments)) as doomed:
        time.sleep(delay)
        doomed.process.kill()
        doomed.finish(-9)
        return "state in" not in doomed.log()


def test_kills_at_random_moments_under_load(store: Store) -> None:
    dice = random.Random(KILLS)
    store.configure(EVERY_MODEL, "threads: 2\nlimits: {memory: 1MiB}")  # so that streams are saved very often
    # A bound socket that never listens keeps the port from other tests while there is no daemon.
    reserved = store.enter_context(socket.socket())
    reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    reserved.bind(("127.0.0.1", 0))
    port = reserved.getsockname()[1]
    daemon = store.start(port=port)
    sender = daemon.start_client("send", "--in-flight", 48, "--retry", 600, "-")
    sender.write(HEADER)
    bursts, replays, in_recovery, unfinished = [], [], 0, 0
    for kill in range(KILLS):
        bursts.append(sensor_lines(EVERY_MODEL, kill * BURST, BURST))
        sender.write(bursts[-1])
        goal = (kill + dice.uniform(0.01, 0.8)) * BURST * len(EVERY_MODEL)
        with Connection(daemon) as observer:
            wait_for(lambda: sum(info.index for info in listing(observer).values()) >= goal, "progress")
            seen = {name: info.index for name, info in listing(observer).items()}
        time.sleep(dice.uniform(0, 0.001))
        daemon.kill()
        if kill % 3 == 1:
            in_recovery += kill_while_starting(store, dice.uniform(0, 0.025))
        daemon = store.start(port=port)
        replays.append(replayed(daemon))
        with Connection(daemon) as observer:
            found = listing(observer)
        assert all(found[name].index >= index for name, index in seen.items())
        unfinished += sum(info.index for info in found.values()) < (kill + 1) * BURST * len(EVERY_MODEL)
    sender.finish()
    daemon.kill()
    store.configure(EVERY_MODEL)
    assert_same(flushed_history(store.start(), *EVERY_MODEL), offline(store.config, "".join(bursts)))
    assert store.number("SELECT count(*) FROM history") > len(EVERY_MODEL)
    print(f"{KILLS} kills, {unfinished} with readings outstanding; {in_recovery} more before recovery ended;",
          f"{KILLS * BURST * len(EVERY_MODEL)} readings, at most {max(replays)} replayed at once")


def test_flush_reset_and_delete_survive(store: Store) -> None:
    daemon = store.start()
    flushed = sensor_lines(["pf.flushed"], 0, 20)
    send(daemon, flushed + sensor_lines(["pf.reset", "pf.gone", "pf.again"], 0, 20))
    daemon.stop()
    daemon = store.start()
    for command, name in [("flush", "flushed"), ("reset", "reset"), ("delete", "gone"), ("delete", "again")]:
        daemon.qest(command, f"pf.{name}")
    again = sensor_lines(["pf.again"], 100, 7)
    send(daemon, again + sensor_lines(["pf.reset"], 30, 2))
    kept = ("pf.again", "pf.flushed", "pf.reset")
    before = history(daemon, *kept)
    with Connection(daemon) as connection:
        created = {name: info.created for name, info in listing(connection).items()}
    for end in ("kill", "kill", "stop"):
        getattr(daemon, end)()
        daemon = store.start()
        assert_same(history(daemon, *kept), before)
        with Connection(daemon) as connection:
            assert {name: info.created for name, info in listing(connection).items()} == created
    assert sorted(created) == list(kept)
    assert_same(history(daemon, "pf.flushed"), offline(store.config, flushed))
    assert_same(flushed_history(daemon, "pf.again"), offline(store.config, again))


def test_arrival_stamps_and_producers_survive(store: Store) -> None:
    daemon = store.start()
    before = []
    for sequence, end in enumerate(("kill", "stop", "kill"), 1):
        batch = readings(b"ep", [20, 21], time=[], sequence=sequence)
        with Connection(daemon, producer=b"p" * 16) as sensor:
            assert sensor.ask(readings=batch).ack.accepted == 2
        before = history(daemon, "ep")
        getattr(daemon, end)()
        daemon = store.start()
        with Connection(daemon, producer=b"p" * 16) as sensor:
            assert sensor.ask(readings=batch).ack.duplicate
        assert_same(history(daemon, "ep"), before)
    assert len({row["time"] for row in before}) == 3


def test_two_daemons_cannot_share_a_directory(store: Store) -> None:
    first = store.start()
    assert "in use by another qestd" in store.refuse_to_start()
    send(first, sensor_lines(["adf"], 0, 5))
    first.kill()
    assert replayed(store.start()) == 5


def test_a_backup_holds_all_that_was_acknowledged(store: Store) -> None:
    first, second = sensor_lines(EVERY_MODEL, 0, 20), sensor_lines(EVERY_MODEL, 20, 20)
    store.configure(EVERY_MODEL)
    daemon = store.start()
    send(daemon, first)
    copy = store.directory.with_name("copy.db")
    qest("backup", "-s", daemon.address, copy)
    send(daemon, second)
    daemon.stop()
    store.directory.rename(store.directory.with_name("old"))
    store.directory.mkdir()
    copy.rename(store.file)
    daemon = store.start()
    send(daemon, second)
    assert_same(flushed_history(daemon, *EVERY_MODEL), offline(store.config, first + second))
