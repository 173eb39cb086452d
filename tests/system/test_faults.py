"""Untidy time and faulty sensors, live and offline."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path

import pytest

from harness import Daemon, Row, parse_csv, qest

CONFIG = """
models:
  room: {kind: level, q: 0.001, R: 0.01, quantizer: {step: 0.5}, lag: 3, missing: -127, outliers: true}
  compass: {kind: trend, q: 0.01, R: 0.05, quantizer: {step: 1}, wrap: 360}
  door: {kind: level, q: 0.001, R: 0.001, quantizer: {step: 1}, on_change: true}
  pair: {kind: level, q: 0.001, R: [0.001, 0.001], quantizer: [{step: 1}, {step: 1, offset: 0.5}]}
  fine: {kind: level, q: 1, R: 1, quantizer: {step: 0.1}}
  tank: {kind: continuous, A: -0.1, B: 0.1, C: 1, Q: 0.001, R: 0.01, quantizer: {step: 0.5}}
  pump: {A: 0.9, B: 0.1, C: 1, Q: 0.001, R: 0.01, period: 4, quantizer: {step: 0.5}}
streams:
""" + "".join(f"  - {{match: '{name}*', model: {name}}}\n"
              for name in ("room", "compass", "door", "pair", "fine", "tank", "pump"))


@pytest.fixture
def server(start_daemon: Callable[[str], Daemon]) -> Iterator[Daemon]:
    yield start_daemon(CONFIG)


def both_ways(server: Daemon, stream: str, readings: str, status: int = 0) -> tuple[list[Row], Row, str]:
    """The filtered rows, which must be the same live and offline; the stream's health; and what send said."""
    log = "time,y,u\n" + "".join(f"{item.replace(':', ',')},20\n" for item in readings.split())
    offline = qest("run", "-c", server.config, "--stream", stream, "-", stdin=log, status=status)
    rows = parse_csv(offline.stdout)
    watcher = server.watch(stream, "--count", len(rows))
    sent = server.qest("send", "--stream", stream, "-", stdin=log, status=status)
    server.qest("flush", stream)
    assert watcher.finish() == rows
    return [row for row in rows if row["kind"] == "filtered"], server.query("streams", stream)[0], sent.stderr


def test_words_and_sentinels_are_missing_readings(server: Daemon) -> None:
    rows, health, _ = both_ways(server, "room", "0:20 1:unknown 2:unavailable 3:NaN 4:ERROR 5: 6:-127 7:20")
    assert [row["status"] for row in rows] == ["ok"] + ["missing"] * 6 + ["ok"]
    assert health["missing"] == "6"


def test_late_readings_are_placed_or_refused(server: Daemon) -> None:
    rows, health, said = both_ways(server, "room.a", "100:20 102:20.5 101:20 103:20.5 104:21 99:20", status=1)
    assert (health["late"], health["dropped"]) == ("1", "1") and ":7: " in said
    tidy, _, _ = both_ways(server, "room.b", "100:20 101:20 102:20.5 103:20.5 104:21")
    assert [row | {"stream": ""} for row in rows[2:]] == [row | {"stream": ""} for row in tidy[2:]]


def test_a_clock_jump_is_followed_and_told(server: Daemon) -> None:
    rows, health, said = both_ways(server, "room", "100:20 101:20 0:20 1:20 2:20 3:20 4:20")
    assert rows[-1]["time"] == "4" and health["clock_jumps"] == "1"
    assert "clock jumped" in said and "clock jumped" in server.log()


def test_glitches_are_marked_and_a_step_is_followed(server: Daemon) -> None:
    rows, health, _ = both_ways(server, "room", "0:20 1:85 2:20 3:0 4:0 5:0 6:0 7:0")
    assert [row["status"] for row in rows] == ["ok", "outlier", "ok"] + ["outlier"] * 3 + ["ok"] * 2
    assert abs(float(rows[-1]["x1"])) < 0.1 and health["outliers"] == "4"


def test_a_value_off_the_grid_is_reported(server: Daemon) -> None:
    _, health, said = both_ways(server, "room", "0:20 1:20.2")
    assert health["off_grid"] == "1" and "step" in said


def test_a_heading_passes_north(server: Daemon) -> None:
    rows, _, _ = both_ways(server, "compass", "0:357 1:358 2:359 3:0 4:1")
    assert float(rows[-1]["x1"]) == pytest.approx(1, abs=0.2)
    assert float(rows[-1]["x2"]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("stream", ["tank", "pump"])
def test_a_long_gap_settles_on_the_input(server: Daemon, stream: str) -> None:
    rows, _, _ = both_ways(server, stream, "0:3 0.1:3 0.1:3 3600:")
    assert float(rows[-1]["x1"]) == pytest.approx(20, abs=1e-9)


@pytest.mark.parametrize("stream, least, most", [("door", 0, 0.3), ("room", 1.89, 1.92)])
def test_an_hour_later(server: Daemon, stream: str, least: float, most: float) -> None:
    server.send(stream, [20])
    live = server.query("get", stream, "--at", 3600)
    offline = qest("run", "-c", server.config, "--stream", stream, "--at", 3600, "-", stdin="time,y\n0,20\n")
    assert live[-1] == parse_csv(offline.stdout)[-1]
    assert live[-1]["kind"] == "predicted" and least < float(live[-1]["sd1"]) < most


def test_two_sensors_on_two_connections_fuse(server: Daemon) -> None:
    server.qest("send", "--stream", "pair", "--channel", 1, "-", stdin="time,y\n0,20\n")
    alone = server.query("get", "pair")[0]
    server.qest("send", "--stream", "pair", "--channel", 2, "-", stdin="time,y\n0,20.5\n")
    fused = server.query("get", "pair")[0]
    assert float(fused["x1"]) == pytest.approx(20.25, abs=0.06)
    assert float(fused["sd1"]) < 0.7 * float(alone["sd1"])


def test_a_reading_without_a_time_is_stamped(server: Daemon) -> None:
    before = time.time()
    server.qest("send", "--stream", "room", "-", stdin="21\n")
    assert before - 0.01 <= float(server.query("get", "room")[0]["time"]) <= time.time() + 0.01
    assert 0 <= float(server.query("streams")[0]["age"]) <= time.time() - before + 0.01


@pytest.mark.parametrize("scale, health", [(1, "ok"), (10, "noisy"), (0.05, "calm")])
def test_health_tells_if_the_model_fits(server: Daemon, tmp_path: Path, scale: float, health: str) -> None:
    truth = tmp_path / "truth.yaml"
    truth.write_text(f"models:\n  fine: {{kind: level, q: {scale}, R: {scale}, quantizer: {{step: 0.1}}}}\n")
    server.qest("send", "-", stdin=qest("simulate", "-c", truth, "-n", 600).stdout)
    assert server.query("streams")[0]["health"] == health
