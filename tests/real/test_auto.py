"""`kind: auto` on real signals: its scores, and three unlike logs through a daemon with no configuration."""

import os
import subprocess
from pathlib import Path

import pytest

from harness import BUILD, Daemon, in_order, qest_rows

LOGS = {
    "dht11": ("dht11_beside_dht22.csv", "--time", "Date", "--value", "DHT11#1 Temperature"),
    "flight": ("flight_clean.csv", "--value", "altitude"),
    "washer": ("export_home_assistant.csv",),
}


@pytest.mark.parametrize("signals", ["real", "unaided"])
def test_the_scores_hold(tmp_path: Path, signals: str) -> None:
    (tmp_path / "build").symlink_to(BUILD.resolve())  # the script runs build/qest
    script = Path(os.environ["QEST_SHARED"], "signals/score.py")
    assert subprocess.run([script, signals], cwd=tmp_path, timeout=1800).returncode == 0


def test_a_daemon_with_no_configuration_takes_three_logs_at_once(data: Path) -> None:
    sources = {name: ["--stream", name, *flags, str(data / file)] for name, (file, *flags) in LOGS.items()}
    expected = [row for source in sources.values() for row in qest_rows("run", *source)]
    with Daemon(None) as daemon:
        watcher = daemon.watch("*", "--count", len(expected))
        for sender in [daemon.start_client("send", *source) for source in sources.values()]:
            sender.finish()
        for name in sources:
            daemon.qest("flush", name)
        assert in_order(watcher.finish()) == in_order(expected)
    assert {row["stream"] for row in expected} == LOGS.keys()
