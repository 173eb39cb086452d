"""A damaged store is reported, and left as it was."""

import shutil
from collections.abc import Callable
from pathlib import Path

import pytest

from storage import Store, history, send, sensor_lines


@pytest.fixture(scope="session")
def sound(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """Snapshots and history in qest.db, and three records of the log in its write-ahead log."""
    with Store(tmp_path_factory.mktemp("sound")) as store:
        daemon = store.start()
        send(daemon, sensor_lines(["adf", "pf"], 0, 20))
        daemon.stop()
        daemon = store.start()
        for start in (20, 21, 22):
            send(daemon, sensor_lines(["adf"], start, 1))
        daemon.kill()
        return store.directory


def flipped(data: bytes, at: int) -> bytes:
    return data[:at] + bytes([data[at] ^ 4]) + data[at + 1:]


Harm = Callable[[Store], None]


def rewrite(name: str, change: Callable[[bytes], bytes]) -> Harm:
    def harm(store: Store) -> None:
        path = store.directory / name
        path.write_bytes(change(path.read_bytes()))
    return harm


def remove(*names: str) -> Harm:
    def harm(store: Store) -> None:
        for name in names:
            (store.directory / name).unlink()
    return harm


def sql(statement: str) -> Harm:
    def harm(store: Store) -> None:
        with store.database() as database:
            database.create_function("flip", 1, lambda blob: flipped(blob, len(blob) // 2))
            database.execute(statement)
    return harm


FOLD = sql("PRAGMA wal_checkpoint")
EMPTY = rewrite("qest.db", lambda data: b"")
DAMAGE: dict[str, tuple[list[Harm], str]] = {
    "garbage": ([FOLD, rewrite("qest.db", lambda data: b"junk" * 9000)], "damaged: file is not a database"),
    "truncated": ([FOLD, rewrite("qest.db", lambda data: data[:len(data) // 2])], "damaged"),
    "emptied": ([EMPTY], "qest.db is empty"),
    "empty backup": ([FOLD, EMPTY, remove("qest.mark")], "qest.db is empty"),
    "missing": ([FOLD, remove("qest.db")], "qest.db is missing"),
    "only a write-ahead log": ([remove("qest.db", "qest.mark")], "qest.db is missing"),
    "foreign": ([sql("PRAGMA application_id = 7")], "not a qest store"),
    "newer": ([sql("PRAGMA user_version = 2")], "format version 2, from a newer qestd"),
    "snapshot": ([sql("UPDATE streams SET snapshot = flip(snapshot)")], "snapshot has a wrong checksum"),
    "lost stream": ([sql("DELETE FROM streams WHERE id = 1")], "1 streams of 2"),
    "record": ([sql("UPDATE log SET record = flip(record)")], "log has a wrong checksum"),
    "lost record": ([sql("DELETE FROM log WHERE serial = (SELECT min(serial) FROM log)")], "log has a gap"),
    "producers": ([sql("UPDATE meta SET value = flip(value) WHERE key = 'producers'")], "wrong checksum"),
    "lost configuration": ([sql("DELETE FROM meta WHERE key = 'config'")], "configuration is missing"),
    "lost write-ahead log": ([remove("qest.db-wal")], "was acknowledged"),
    "cut write-ahead log": ([rewrite("qest.db-wal", lambda data: data[:100])], "was acknowledged"),
    "bad write-ahead log": ([rewrite("qest.db-wal", lambda data: flipped(data, 999))], "was acknowledged"),
}


def contents(store: Store) -> dict[str, bytes]:
    """Without SQLite's index of the write-ahead log, which it makes anew, and files with nothing in them."""
    paths = (path for path in store.directory.iterdir() if path.name != "qest.db-shm")
    return {path.name: path.read_bytes() for path in paths if path.stat().st_size}


@pytest.mark.parametrize("name", DAMAGE)
def test_damage_stops_the_start(store: Store, sound: Path, name: str) -> None:
    shutil.copytree(sound, store.directory)
    harms, message = DAMAGE[name]
    for harm in harms:
        harm(store)
    before = contents(store)
    log = store.refuse_to_start()
    assert message in log and str(store.directory) in log
    assert [file for file, data in (before | contents(store)).items() if before.get(file) != data] == []
    assert before.keys() == contents(store).keys()


def test_removing_the_mark_accepts_a_lost_end(store: Store, sound: Path) -> None:
    shutil.copytree(sound, store.directory)
    remove("qest.db-wal", "qest.mark")(store)
    assert store.start().query("get", "adf")[0]["index"] == "20"


def test_a_damaged_chunk_fails_only_its_own_history(store: Store, sound: Path) -> None:
    shutil.copytree(sound, store.directory)
    sql("UPDATE history SET chunk = flip(chunk) WHERE stream = "
        "(SELECT id FROM streams WHERE substr(snapshot, 2, 2) = CAST('pf' AS BLOB))")(store)
    daemon = store.start()
    assert "damaged" in daemon.qest("history", "pf", status=1).stderr
    daemon.wait_for_log("cannot read the history of 'pf'")
    assert max(row["index"] for row in history(daemon, "adf")) == 23
    send(daemon, sensor_lines(["pf"], 20, 1))
    assert daemon.query("get", "pf")[0]["index"] == "21"
