"""qest load, and results that do not depend on threads or batching."""

import signal
from collections.abc import Callable
from pathlib import Path

import pytest
from harness import MODELS, Daemon, in_order, qest, qest_rows, wait_for

Start = Callable[[str], Daemon]

OTHER_MODELS = """
models:
  adc: {kind: continuous, A: -1, C: 1, Q: 2, R: 0.01, x0: 0, P0: 1, quantizer: {bits: 4, range: [-2, 2]}}
  clipped: {A: 0.9, C: 1, Q: 1, R: 0.1, x0: 0, P0: 1, period: 0.25,
            quantizer: {step: 0.5, offset: 0.25, rounding: floor, min: -1.75, max: 2.25}}
  exact: {kind: acceleration, q: 0.1, R: 1}
  unstable: {A: 2, C: 1, Q: 1, R: 1, x0: 0, P0: 1, quantizer: {step: 1}}
streams:
  - {match: "load.1", model: adc}
  - {match: "load.2", model: clipped}
  - {match: "load.3", model: exact}
  - {match: "unstable.*", model: unstable}
"""


@pytest.mark.parametrize("prefix", ["room", "plant", "climb", "switch", "pair"])
def test_load_fits_the_daemons_model_run_after_run(daemon: Daemon, prefix: str) -> None:
    for _ in range(2):
        [result] = daemon.query("load", "--prefix", prefix, "--streams", 70, "--readings", 7001)
        assert result["readings"] == "7001"
        assert float(result["rate"]) == pytest.approx(7001 / float(result["seconds"]), rel=0.01)
    streams = daemon.query("streams")
    assert {row["stream"]: int(row["index"]) for row in streams} == {
        f"{prefix}.{number}": 202 if number == 1 else 200 for number in range(1, 71)
    }
    assert {row[key] for row in streams for key in ("late", "dropped", "off_grid", "clock_jumps")} == {"0"}
    assert sum(row["health"] == "ok" for row in streams) >= 65


def test_load_learns_the_same_models_as_the_file_has(start_daemon: Start) -> None:
    results = []
    for from_file in (False, True):
        daemon = start_daemon(OTHER_MODELS)
        daemon.query("load", "--streams", 3, "--readings", 300, *(["-c", daemon.config] if from_file else []))
        results.append([row | {"time": ""} for name in "123" for row in daemon.query("get", f"load.{name}")])
    assert len(results[0]) == 6 and results[0] == results[1]


def test_load_outlasts_an_unstable_model(start_daemon: Start) -> None:
    daemon = start_daemon(OTHER_MODELS)
    [result] = daemon.query("load", "--prefix", "unstable", "--streams", 1, "--readings", 3000)
    assert result["readings"] == "3000"


def test_load_names_the_stream_that_no_rule_matches(start_daemon: Start) -> None:
    daemon = start_daemon(OTHER_MODELS)
    assert "rule of the daemon matches 'load.4'" in daemon.qest("load", status=1).stderr
    assert daemon.query("streams") == []
    assert "--prefix" in daemon.qest("load", "--prefix", "a*", status=2).stderr


def test_load_does_not_count_refused_readings(daemon: Daemon) -> None:
    result = daemon.qest("load", "-c", MODELS, "-m", "room", "--prefix", "pair", status=1)
    assert "a reading of 'pair.1' was refused" in result.stderr
    assert result.stdout.splitlines()[1].startswith("0,")


def test_interrupted_load_counts_no_more_than_the_daemon_took(daemon: Daemon) -> None:
    def taken() -> int:
        return next(int(row["value"]) for row in daemon.query("status") if row["key"] == "readings")

    load = daemon.start_client("load", "--prefix", "room", "--readings", 10**11, "--in-flight", 100)
    wait_for(lambda: taken() > 200, "readings")
    load.process.send_signal(signal.SIGINT)
    [result] = load.finish(1)
    assert 0 < int(result["readings"]) <= taken()


@pytest.mark.parametrize("threads, durable", [(1, False), (2, True), (5, False)])
def test_results_are_the_same_at_any_thread_count_and_batching(
    start_daemon: Start, tmp_path: Path, threads: int, durable: bool
) -> None:
    paper = "A: 0.9, B: 1.2, C: 2.2, D: 0.75, Q: 1, R: 0.5, x0: 1, P0: 0.01, quantizer: {step: 8}"
    text = f"""
threads: {threads}
{f"state_dir: {tmp_path / 'state'}" if durable else ""}
models:
  quick: {{{paper}}}
  mixture: {{{paper}, estimator: gsf, lag: 2}}
  particles: {{{paper}, estimator: {{type: pf, particles: 100}}, lag: 2}}
  any: {{kind: auto}}
streams:
  - {{match: "s.3*", model: any}}
  - {{match: "s.1", model: mixture}}
  - {{match: "s.2", model: particles}}
  - {{match: "s.*", model: quick}}
"""
    config = tmp_path / "offline.yaml"
    config.write_text(text)
    readings = qest("simulate", "-c", config, "--stream", "s", "--streams", 43, "-n", 40).stdout
    lags = {"s.1": "2", "s.2": "2"}
    expected = [
        row for row in qest_rows("run", "-c", config, "-", stdin=readings)
        if row["kind"] == "filtered" or row["lag"] == lags.get(row["stream"], "10")
    ]
    assert len(expected) == 41 * 70 + 2 * 78
    for in_flight in (13, 300, 100000):
        daemon = start_daemon(text.replace("/state", f"/state{in_flight}"))
        watcher = daemon.watch("s.*", "--count", len(expected))
        daemon.qest("send", "--in-flight", in_flight, "-", stdin=readings)
        assert in_order(watcher.finish()) == in_order(expected)
