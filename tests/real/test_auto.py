"""`kind: auto` on real signals: its scores, and three unlike logs through a daemon with no configuration."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

import figures
from harness import BUILD, Daemon, in_order, qest_rows
from tuned import Array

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


def test_it_beats_filters_that_are_tuned_to_the_truth() -> None:
    signals = figures.measure_signals()
    print(f"\n{signals.summary()}\n{signals.spread()}(data: docs/auto.md names the collectors)")
    ours = figures.geometric_mean(signals.errors)
    assert len(signals.names) == 45
    assert all(ours < figures.geometric_mean(signals.averages))
    assert ours[0] < figures.geometric_mean(signals.one_euro)[0]


def moves_through_cells(readings: Array, curve: Array) -> list[float]:
    """How far a curve advances over the middle half of each long stay in a cell that is entered at one edge
    and left at the other. That is half a step for a steady drift, and nothing for a staircase."""
    readings, curve = (values[~np.isnan(readings)] for values in (readings, curve))
    changes = np.flatnonzero(np.diff(readings)) + 1
    moves = []
    for start, end in zip(changes, changes[1:]):
        way, quarter = readings[start] - readings[start - 1], (end - start) // 4
        if end - start > 100 and readings[end] - readings[start] == way:
            moves.append(way * (curve[end - quarter] - curve[start + quarter]))
    return moves


def test_the_dht11_comes_nearer_the_dht22_along_a_curve() -> None:
    dht11 = figures.measure_dht11()
    print(f"\n{dht11.summary()}(data: GeoSensorWeb Lab)")
    assert dht11.raw == pytest.approx(0.306, abs=0.0005)
    assert dht11.errors[0] <= 0.262 and dht11.errors[2] <= 0.245

    # A staircase has steep risers, or at least flat treads. The estimates at lag 10 show that this tells.
    _, lagged, curve = dht11.curves
    steepest = np.max(abs(curve[60:] - curve[50:-10]))
    moves = moves_through_cells(dht11.readings, curve)
    print(f"The whole-record curve moves at most {steepest:.3f} °C in ten readings, and at least "
          f"{min(moves):.2f} °C over the middle half of the {len(moves)} cells that it passes through")
    assert steepest < 0.25 and len(moves) == 5 and min(moves) > 0.2
    assert min(moves_through_cells(dht11.readings, lagged)) < 0.1


def test_the_rate_follows_an_aircrafts_own() -> None:
    print(f"\n{figures.climb_summary()}(data: Xavier Olive, OpenSky Network)")
    assert all(figures.climb_errors("clean") < 45) and all(figures.climb_errors("glitchy") < 90)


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
