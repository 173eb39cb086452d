"""Makes the files in store_v1 with the built programs. They stand for users' stores, and are never made again
to get a test to pass: a change that cannot read them needs a new format version and a migration."""

import gzip
import json
import tempfile
from pathlib import Path

from harness import ROOT, Daemon
from storage import ESTIMATORS, Store, offline, send, sensor_lines
from wire import Connection, readings

FOLDER = ROOT / "tests/system/store_v1"
SAVED, LOGGED, LATER = 12, 4, 6  # readings of each stream: in snapshots, in the log, and sent by the test


def fill(daemon: Daemon, logged: bool) -> None:
    """Sends what the snapshots are to hold, or what the log is."""
    send(daemon, sensor_lines(ESTIMATORS, *((SAVED, LOGGED) if logged else (0, SAVED))))
    letter = b"l" if logged else b"s"
    with Connection(daemon, producer=letter * 16) as sensor:
        assert sensor.ask(readings=readings(b"kf." + letter, [20], sequence=7)).ack.accepted
    if logged:
        daemon.qest("delete", "kf.s")


def write_expected(config: Path, folder: Path) -> None:
    parts = (0, SAVED), (SAVED, LOGGED), (SAVED + LOGGED, LATER)
    lines = "".join(sensor_lines(ESTIMATORS, *part) for part in parts)
    rows = "".join(json.dumps(row) + "\n" for row in offline(config, lines))
    (folder / "expected.jsonl.gz").write_bytes(gzip.compress(rows.encode(), mtime=0))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Store(Path(folder)) as store:
        store.configure(settings="retention: {age: 36500d}")
        for into_log in (False, True):
            daemon = store.start()
            fill(daemon, into_log)
            if into_log:
                daemon.qest("backup", Path(folder, "copy.db"))
            daemon.stop()
        write_expected(store.config, FOLDER)
        (FOLDER / "qest.db.gz").write_bytes(gzip.compress(Path(folder, "copy.db").read_bytes(), mtime=0))
        (FOLDER / "qest.yaml").write_text(store.config.read_text())
        (FOLDER / "later.csv").write_text(sensor_lines(ESTIMATORS, SAVED + LOGGED, LATER))


if __name__ == "__main__":
    main()
