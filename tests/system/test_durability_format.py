"""A store of format version 1 is read, and its streams go on."""

import gzip

import numpy

from make_store_v1 import FOLDER, LOGGED, SAVED
from storage import Store, flushed_history, listing, parse_jsonl, replayed, send
from wire import Connection, readings


def test_version_1(store: Store) -> None:
    expected = parse_jsonl(gzip.decompress((FOLDER / "expected.jsonl.gz").read_bytes()).decode())
    streams = {row["stream"] for row in expected}
    store.config.write_text((FOLDER / "qest.yaml").read_text())
    store.directory.mkdir()
    store.file.write_bytes(gzip.decompress((FOLDER / "qest.db.gz").read_bytes()))
    daemon = store.start()
    assert replayed(daemon) == LOGGED * len(streams) + 1 and "model" not in daemon.log().split("state in")[0]
    for producer in (b"s" * 16, b"l" * 16):
        with Connection(daemon, producer=producer) as sensor:
            assert sensor.ask(readings=readings(b"kf.l", [20], sequence=7)).ack.duplicate
            assert listing(sensor).keys() == streams | {"kf.l"}
    send(daemon, (FOLDER / "later.csv").read_text())
    for row, expected_row in zip(flushed_history(daemon, *streams), expected, strict=True):
        # What is computed here may differ in its last bits from what another processor's library gave.
        stored = expected_row["index"] + expected_row["lag"] <= SAVED
        for key, value in expected_row.items():
            if stored or not isinstance(value, (float, list)):
                assert row[key] == value
            else:
                numpy.testing.assert_allclose(row[key], value, rtol=1e-7)
