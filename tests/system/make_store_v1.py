"""Makes the files in store_v1 with the built programs. They stand for users' stores, and are never made again
to get a test to pass: a change that cannot read them needs a new format version and a migration."""

import gzip
import json
import tempfile
from pathlib import Path

from harness import ROOT
from storage import ESTIMATORS, Store, offline, send, sensor_lines
from wire import Connection, readings

FOLDER = ROOT / "tests/system/store_v1"
SAVED, LOGGED, LATER = 12, 4, 6  # readings of each stream: in snapshots, in the log, and sent by the test


def main() -> None:
    saved, logged = sensor_lines(ESTIMATORS, 0, SAVED), sensor_lines(ESTIMATORS, SAVED, LOGGED)
    later = sensor_lines(ESTIMATORS, SAVED + LOGGED, LATER)
    with tempfile.TemporaryDirectory() as folder, Store(Path(folder)) as store:
        store.configure(settings="retention: {age: 36500d}")
        for producer, lines in ((b"s" * 16, saved), (b"l" * 16, logged)):
            daemon = store.start()
            send(daemon, lines)
            with Connection(daemon, producer=producer) as sensor:
                assert sensor.ask(readings=readings(b"kf." + producer[:1], [20], sequence=7)).ack.accepted
            if lines is logged:
                daemon.qest("delete", "kf.s")
                daemon.qest("backup", Path(folder, "copy.db"))
            daemon.stop()
        rows = "".join(json.dumps(row) + "\n" for row in offline(store.config, saved + logged + later))
        (FOLDER / "qest.db.gz").write_bytes(gzip.compress(Path(folder, "copy.db").read_bytes(), mtime=0))
        (FOLDER / "expected.jsonl.gz").write_bytes(gzip.compress(rows.encode(), mtime=0))
        (FOLDER / "qest.yaml").write_text(store.config.read_text())
        (FOLDER / "later.csv").write_text(later)


if __name__ == "__main__":
    main()
