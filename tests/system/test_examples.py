"""Each example in config/ serves readings simulated from itself, with honest error bars."""

import statistics
from pathlib import Path

import pytest

from harness import ROOT, Daemon, parse_csv, qest


@pytest.mark.parametrize("config", sorted((ROOT / "config").glob("*.yaml")), ids=lambda path: path.stem)
def test_example(config: Path) -> None:
    log = qest("simulate", "-c", config, "-n", 50, "--streams", 40).stdout
    truth = {row["stream"]: float(row["truth1"]) for row in parse_csv(log)}
    with Daemon(config) as daemon:
        watcher = daemon.watch("*", "--kind", "filtered", "--count", 2000)
        daemon.qest("send", "-", stdin=log)
        latest = {row["stream"]: row for row in watcher.finish()}
    assert latest.keys() == truth.keys()
    squares = [((float(row["x1"]) - truth[name]) / float(row["sd1"])) ** 2 for name, row in latest.items()]
    assert 0.1 < statistics.fmean(squares) < 10
