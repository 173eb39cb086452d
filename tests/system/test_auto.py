"""`kind: auto` as the default of the daemon and of the commands. No test here judges its accuracy."""

import json
import signal
import statistics
from contextlib import closing
from pathlib import Path
from urllib.request import urlopen

import pytest

from harness import (
    MODELS, PACKAGED, TIMEOUT, Background, Daemon, execute, in_order, parse_csv, qest, qest_rows, staircase,
)
from storage import Store, assert_same, flushed_history, history, offline, replayed, send, sensor_lines

LOG = "time,y\n" + "".join(f"{second},{value}\n" for second, value in enumerate(staircase(300)))

# What the package of version 1.0 installed.
WHOLE_DEGREES = """
models:
  whole_degrees: {kind: level, q: 1.0e-4, R: 0.002, quantizer: {step: 1}, outliers: {sigma: 6}}
streams:
  - {match: "*", model: whole_degrees}
"""


def test_a_daemon_with_no_file_equals_a_run_with_no_model() -> None:
    log = qest("simulate", "-c", PACKAGED, "--streams", 3, "-n", 200, "--interval", 0.7).stdout
    detail = ["--quantiles", "0.1,0.9", "--components"]
    expected = in_order(qest_rows("run", *detail, "-", stdin=log))
    assert expected == in_order(qest_rows("run", "-c", PACKAGED, *detail, "-", stdin=log))
    assert len(expected) == 2 * 3 * 200
    assert all(float(row["x1_q0.1"]) <= float(row["x1_q0.9"]) and row["x2"] for row in expected)
    with Daemon(None) as daemon:
        assert "the built-in configuration" in daemon.log()
        watcher = daemon.watch("*", "--count", len(expected), *detail)
        daemon.qest("send", "-", stdin=log)
        for number in (1, 2, 3):
            daemon.qest("flush", f"any.{number}")
        assert in_order(watcher.finish()) == expected


def test_the_built_in_configuration_is_valid() -> None:
    assert execute("qestd", "--check").stdout.startswith("the built-in configuration: valid, with 1 model ")


def test_streams_go_on_over_a_reload_a_kill_and_a_move_to_the_packaged_file(tmp_path: Path) -> None:
    parts = [sensor_lines(["a", "b"], start, 51) for start in range(0, 204, 51)]
    with Daemon(None, "--state-dir", tmp_path) as daemon:
        send(daemon, parts[0])
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_for_log("reloaded the built-in configuration")
        send(daemon, parts[1])
        daemon.kill()
    with Daemon(None, "--state-dir", tmp_path) as daemon:
        send(daemon, parts[2])
    with Daemon(PACKAGED, "--state-dir", tmp_path) as daemon:
        send(daemon, parts[3])
        assert_same(flushed_history(daemon, "a", "b"), offline(PACKAGED, "".join(parts)))


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_an_upgrade_of_the_package_keeps_history_and_indexes(store: Store, end: str) -> None:
    first, second = sensor_lines(["room"], 0, 51), sensor_lines(["room"], 51, 51)
    store.config.write_text(WHOLE_DEGREES)
    expected = offline(store.config, first)
    daemon = store.start()
    send(daemon, first)
    getattr(daemon, end)()
    store.config.write_text(PACKAGED.read_text())
    daemon = store.start()
    assert "stream 'room': its model changed" in daemon.log() and (end == "kill" or replayed(daemon) == 0)
    assert_same(history(daemon, "room"), expected)
    send(daemon, second)
    expected += [row | {"index": row["index"] + 51} for row in offline(PACKAGED, second)]
    assert_same(flushed_history(daemon, "room"), expected)
    assert "x2" not in expected[0] and "x2" in expected[-1]
    assert "<svg" in daemon.qest("plot", "--history", "room").stdout


def test_a_run_answers_before_its_input_ends() -> None:
    with closing(Background("qest", "run", "--kind", "filtered", "-")) as run:
        run.write("time,y\n0,21\n")
        run.wait_for_rows(1)
        run.write("1,22\n")
        assert [row["y"] for row in run.finish()] == ["21", "22"]


def test_a_file_without_times_runs_from_its_count() -> None:
    result = qest("run", "--kind", "filtered", "-", stdin="y\n" + "21\n" * 20)
    assert not result.stderr
    assert [row["time"] for row in parse_csv(result.stdout)] == [""] * 20


def test_the_whole_record_and_a_prediction() -> None:
    rows = qest_rows("run", "--lag", "all", "--kind", "smoothed", "--at", 310, "-", stdin=LOG)
    assert [int(row["lag"]) for row in rows[:-1]] == list(range(299, -1, -1))
    assert (rows[-1]["kind"], rows[-1]["time"]) == ("predicted", "310")


@pytest.mark.parametrize("piped", [True, False])
@pytest.mark.parametrize("model, flags", [
    ("room", "--fit"), ("room", "--estimator kf"), ("plant", "--value y --input u"),
    ("pair", "--value y1 --value y2"), ("pair", ""),
])
def test_what_auto_cannot_take_is_fitted(tmp_path: Path, model: str, flags: str, piped: bool) -> None:
    log, config = tmp_path / "log.csv", tmp_path / "fitted.yaml"
    log.write_text(qest("simulate", "-c", MODELS, "-m", model, "-n", 3000).stdout)
    others = flags.replace("--fit", "").split()
    config.write_text(qest("fit", *others, log).stdout)
    found = qest_rows("run", *flags.split(), "-" if piped else log, stdin=log.read_text() * piped)
    assert found == qest_rows("run", "-c", config, *others, log)


@pytest.mark.parametrize("words, status, message", [
    ("run --fit -c FILE -", 2, "does not go with -c"),
    ("plot --fit --history room", 2, "need a FILE"),
    ("run --estimator auto -", 2, "a kind of model"),
    ("run -c FILE --estimator gsf -", 2, "an estimator of its own"),
    ("compare -c FILE", 2, "is of kind auto"),
    ("fit -c FILE -", 1, "leave out -c"),
])
def test_what_does_not_go_with_auto_says_so(words: str, status: int, message: str) -> None:
    arguments = [str(PACKAGED) if word == "FILE" else word for word in words.split()]
    result = qest(*arguments, stdin=LOG, status=status)
    assert message in result.stderr and not result.stdout


@pytest.mark.parametrize("keys", [
    "", "quantizer: 0.001", "quantizer: {bits: 10, range: [0, 3.3]}", "quantizer: {step: 1, min: 500}",
    "quantizer: {thresholds: [0, 1], levels: [5, 6, 7]}", "wrap: 360, outliers: true",
])
def test_a_simulated_signal_is_coarse_and_moves(tmp_path: Path, keys: str) -> None:
    config = tmp_path / "any.yaml"
    config.write_text(f"models: {{any: {{kind: auto, {keys}}}}}")
    log = qest("simulate", "-c", config, "-n", 500, "--interval", 60).stdout
    values = [row["y"] for row in parse_csv(log)]
    assert 2 <= len(set(values)) <= 60
    assert statistics.mean(a == b for a, b in zip(values, values[1:])) > 0.5
    assert not qest("run", "-c", config, "-", stdin=log).stderr


def test_load_needs_no_configuration() -> None:
    with Daemon(None) as daemon:
        for _ in range(2):
            assert daemon.query("load", "--streams", 5, "--readings", 2500)[0]["readings"] == "2500"
        for row in daemon.query("streams"):
            assert (row["index"], row["late"], float(row["step"])) == ("1000", "0", pytest.approx(1))


def test_step_and_noise_are_listed(tmp_path: Path) -> None:
    config = tmp_path / "qest.yaml"
    config.write_text(MODELS.read_text().replace("models:", "models:\n  any: {kind: auto}")
                      + '  - {match: "*", model: any}\n')
    with Daemon(config, "--listen-http", "127.0.0.1:0") as daemon:
        for name in ("hall", "room"):
            daemon.send(name, staircase(300))
        hall, room = daemon.query("streams")
        assert list(hall)[-3:] == ["time", "step", "noise"]
        assert float(hall["step"]) == pytest.approx(1) and 0 <= float(hall["noise"]) < 1
        assert (hall["estimator"], room["step"], room["noise"]) == ("auto", "", "")
        for name, shown in (("hall", True), ("room", False)):
            assert ("step" in daemon.qest("streams", name, "--format", "table").stdout) == shown

        port = daemon.wait_for_log(r"HTTP\D+127\.0\.0\.1:(\d+)\D")[1]
        for row in (hall, room):
            with urlopen(f"http://127.0.0.1:{port}/api/v1/streams/{row['stream']}", timeout=TIMEOUT) as reply:
                stream = json.load(reply, parse_constant=pytest.fail)
            for key in ("step", "noise"):
                assert stream[key] == (float(row[key]) if row[key] else None)
