"""Makes the files in cluster_v1 with the built programs: a nats-server's, with the same readings as the
store in store_v1. They stand for users' clusters, and are never made again to get a test to pass."""

import sys
import tarfile
import tempfile
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "system"))  # for its harness

from fleet import Fleet  # noqa: E402
from make_store_v1 import FOLDER, fill, write_expected  # noqa: E402

ARCHIVE = Path(__file__).with_name("cluster_v1") / "jetstream.tar.gz"
MODELS = (FOLDER / "qest.yaml").read_text()


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Fleet(Path(folder)) as fleet:
        fleet.start_nats(1)
        for node in ("saved", "logged"):
            daemon = fleet.start(node, MODELS)
            fleet.settle(node)
            fill(daemon, node == "logged")
            (daemon.kill if node == "logged" else daemon.stop)()
        fleet.servers[0].terminate()
        fleet.servers[0].wait()
        with tarfile.open(ARCHIVE, "w:gz") as archive:
            archive.add(Path(folder, "nats0"), "nats0")
    write_expected(FOLDER / "qest.yaml", ARCHIVE.parent)


if __name__ == "__main__":
    main()
