"""A store of format version 1 is read, and its streams go on. What a later release adds is not misread."""

import ctypes
import gzip
from pathlib import Path

import numpy
import pytest

from harness import Daemon
from make_store_v1 import FOLDER, LOGGED, SAVED
from storage import ESTIMATORS, Store, flushed_history, listing, parse_jsonl, replayed, send
from wire import Connection, readings


def check_that_the_streams_go_on(daemon: Daemon, folder: Path = FOLDER) -> None:
    expected = parse_jsonl(gzip.decompress((folder / "expected.jsonl.gz").read_bytes()).decode())
    send(daemon, (FOLDER / "later.csv").read_text())
    for row, expected_row in zip(flushed_history(daemon, *ESTIMATORS), expected, strict=True):
        # What is computed here may differ in its last bits from what another processor's library gave.
        stored = expected_row["index"] + expected_row["lag"] <= SAVED
        for key, value in expected_row.items():
            if stored or not isinstance(value, (float, list)):
                assert row[key] == value
            else:
                numpy.testing.assert_allclose(row[key], value, rtol=1e-7)


def unpack(store: Store) -> None:
    store.config.write_text((FOLDER / "qest.yaml").read_text())
    store.directory.mkdir()
    store.file.write_bytes(gzip.decompress((FOLDER / "qest.db.gz").read_bytes()))


def test_version_1(store: Store) -> None:
    unpack(store)
    daemon = store.start()
    assert replayed(daemon) == LOGGED * len(ESTIMATORS) + 1
    assert "model" not in daemon.log().split("state in")[0]
    for producer in (b"s" * 16, b"l" * 16):
        with Connection(daemon, producer=producer) as sensor:
            assert sensor.ask(readings=readings(b"kf.l", [20], sequence=7)).ack.duplicate
            assert listing(sensor).keys() == ESTIMATORS.keys() | {"kf.l"}
    check_that_the_streams_go_on(daemon)


def sealed(blob: bytes, key: int) -> bytes:
    checksum = ctypes.CDLL("libxxhash.so.0").XXH3_64bits_withSeed
    checksum.argtypes = ctypes.c_char_p, ctypes.c_size_t, ctypes.c_uint64
    checksum.restype = ctypes.c_uint64
    return blob + int(checksum(blob, len(blob), key)).to_bytes(8, "little")


@pytest.mark.parametrize("flags", [b"\x7b", b"\xfb\x01"], ids=["action 63", "action 127"])
def test_an_unknown_command_in_the_log_changes_nothing(store: Store, flags: bytes) -> None:
    unpack(store)
    serial = store.number("SELECT max(serial) FROM log") + 1
    command = flags + (10**18).to_bytes(8, "little") + b"\x01" + b"\x00\x03adf\x00\x00"
    with store.database() as database:
        database.execute("INSERT INTO log VALUES(?, ?)", (serial, sealed(command, serial)))
    log = store.refuse_to_start()
    assert f"batch {serial} of the log has a command from a newer qestd" in log and "damaged" not in log
    with store.database() as database:
        database.execute("DELETE FROM log WHERE serial = ?", (serial,))
    check_that_the_streams_go_on(store.start())


def test_a_snapshot_of_a_later_version_is_not_called_damaged(store: Store) -> None:
    unpack(store)
    version_255 = b"\xff\x81" + b"\x80" * 7 + b"\x01"
    snapshot = b"\x05later" + (10**18).to_bytes(8, "little") * 2 + b"\x01" + version_255
    with store.database() as database:
        database.execute("UPDATE streams SET snapshot = ? WHERE id = 1", (sealed(snapshot, 1),))
    log = store.refuse_to_start()
    assert "the snapshot of stream 'later' is from a newer qestd" in log and "damaged" not in log
