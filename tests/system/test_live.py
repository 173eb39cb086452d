"""The client's commands against a running daemon."""

import json
import time
from collections.abc import Callable
from pathlib import Path

import pytest

from harness import MODELS, Daemon, Row, estimators, execute, in_order, parse_csv, qest, qest_rows

ESTIMATORS = estimators()


def labels(rows: list[Row]) -> list[tuple[str, int, int]]:
    return [(row["kind"], int(row["index"]), int(row["lag"])) for row in rows]


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("model", ["plant", "room", "pair"])
def test_live_equals_offline_bit_for_bit(
    start_daemon: Callable[[str], Daemon], model: str, estimator: str
) -> None:
    heading = f"  {model}:\n"
    daemon = start_daemon(MODELS.read_text().replace(heading, f"{heading}    estimator: {estimator}\n"))
    data = qest("simulate", "-c", MODELS, "-m", model, "-n", 30, "--streams", 2, "--interval", 0.7).stdout
    detail = ["--quantiles", "0.1,0.9", "--components"]
    offline = qest_rows("run", "-c", MODELS, "--estimator", estimator, *detail, "-", stdin=data)
    assert len(offline) == 2 * 2 * 30

    watcher = daemon.watch(f"{model}.*", "--count", len(offline), *detail)
    header, *lines = data.splitlines(keepends=True)
    for part in (lines[:7], lines[7:]):
        daemon.qest("send", "-", stdin=header + "".join(part))
    for number in (1, 2):
        daemon.qest("flush", f"{model}.{number}")
    assert in_order(watcher.finish()) == in_order(offline)


def test_a_long_file_of_many_streams_arrives_whole(daemon: Daemon, tmp_path: Path) -> None:
    file = tmp_path / "rooms.csv"
    file.write_text(qest("simulate", "-c", MODELS, "-m", "room", "-n", 200, "--streams", 50).stdout)
    watcher = daemon.watch("room.*", "--kind", "filtered", "--count", 200 * 50)
    daemon.qest("send", file)
    assert in_order(watcher.finish()) == in_order(qest_rows("run", "-c", MODELS, "--kind", "filtered", file))


def test_patterns_select_streams(daemon: Daemon) -> None:
    expected = {
        "*": ["climb.a", "room.a", "room.a.b", "room.b", "roomxa"],
        "room.*": ["room.a", "room.a.b", "room.b"],
        "*.a": ["climb.a", "room.a"],
        "r*.*.b": ["room.a.b"],
        "room.a": ["room.a"],
    }
    watchers = {pattern: daemon.watch(pattern, "--count", len(names)) for pattern, names in expected.items()}
    for name in ["roomxa", "room.a.b", "room.b", "climb.a", "room.a"]:
        daemon.send(name, [25])
    for pattern, watcher in watchers.items():
        assert sorted(row["stream"] for row in watcher.finish()) == expected[pattern]


def test_streams_take_the_first_rule_that_matches(daemon: Daemon) -> None:
    assert daemon.query("streams") == []
    daemon.send("room.attic", [25, 50])
    daemon.send("room.küche", [20, "", 21])
    listed = [(row["stream"], row["model"], row["index"]) for row in in_order(daemon.query("streams"))]
    assert listed == [("room.attic", "climb", "2"), ("room.küche", "room", "3")]


def test_get_gives_the_latest_filtered_and_smoothed_estimates(daemon: Daemon) -> None:
    watcher = daemon.watch("room", "--count", 7)
    daemon.send("room", [20, 20, 21, 21, 22])
    latest = daemon.query("get", "room")
    assert labels(latest) == [("filtered", 5, 0), ("smoothed", 2, 3)]
    assert latest == watcher.finish()[-2:]
    as_json = json.loads(daemon.qest("get", "room", "--format", "jsonl").stdout.splitlines()[0])
    assert as_json["x1"] == float(latest[0]["x1"])
    assert as_json["covariance"][0][0] == pytest.approx(as_json["sd1"] ** 2)


def test_status_counts_streams_and_readings(daemon: Daemon) -> None:
    daemon.send("room.a", [20] * 30)
    daemon.send("room.b", [20] * 7)
    status = dict(list(row.values()) for row in daemon.query("status"))
    assert (status["streams"], status["readings"]) == ("2", "37")


def test_flush_yields_the_rest_and_changes_no_later_result(daemon: Daemon) -> None:
    watcher = daemon.watch("room.a", "--kind", "smoothed", "--count", 4)
    daemon.send("room.a", [20, 21, 21, 22])
    daemon.qest("flush", "room.a")
    assert labels(watcher.finish()) == [("smoothed", index, 4 - index) for index in (1, 2, 3, 4)]
    daemon.send("room.a", [23], start=4)
    daemon.send("room.b", [20, 21, 21, 22, 23])
    flushed = daemon.query("get", "room.a")
    assert [row | {"stream": "room.b"} for row in flushed] == daemon.query("get", "room.b")


def test_reset_forgets_the_state_and_keeps_counting(daemon: Daemon) -> None:
    daemon.send("room.a", [20, 20, 20])
    daemon.qest("reset", "room.a")
    daemon.send("room.a", [30], start=3)
    daemon.send("room.b", [30], start=3)
    reset, fresh = daemon.query("get", "room.a")[0], daemon.query("get", "room.b")[0]
    assert (reset["index"], reset["x1"], reset["sd1"]) == ("4", fresh["x1"], fresh["sd1"])


def test_a_deleted_stream_begins_again(daemon: Daemon) -> None:
    daemon.send("room.a", [20, 20, 20])
    daemon.send("room.b", [20])
    daemon.qest("delete", "room.a")
    assert [row["stream"] for row in daemon.query("streams")] == ["room.b"]
    daemon.send("room.a", [30])
    assert labels(daemon.query("get", "room.a")) == [("filtered", 1, 0)]


def test_an_unknown_stream_is_a_failure(daemon: Daemon) -> None:
    for command in ("get", "flush", "reset", "delete"):
        assert "room.absent" in daemon.qest(command, "room.absent", status=1).stderr
    assert "no_model" in daemon.qest("send", "--stream", "nowhere", "-", stdin="y\n1\n", status=1).stderr


def test_send_names_a_refused_line_and_sends_the_rest(daemon: Daemon, tmp_path: Path) -> None:
    file = tmp_path / "switch.csv"
    file.write_text("y\n1\n57\n-1\n")
    assert f"{file}:3: " in daemon.qest("send", file, status=1).stderr
    assert daemon.query("get", "switch")[0]["index"] == "2"


def test_standard_input_is_sent_as_lines_arrive(daemon: Daemon) -> None:
    watcher = daemon.watch("room")
    sender = daemon.start_client("send", "--stream", "room", "-")
    before = time.time()
    for count, text in enumerate(["y\n20\n", "21\n"], 1):
        sender.write(text)
        rows = watcher.wait_for_rows(count)
    sender.finish()
    assert [row["y"] for row in rows] == ["20", "21"]
    assert all(before - 1 <= float(row["time"]) <= time.time() + 1 for row in rows), "stamped on arrival"


def test_the_server_can_come_from_the_environment(daemon: Daemon) -> None:
    daemon.send("room", [20])
    result = execute("qest", "streams", env={"QEST_SERVER": daemon.address})
    assert [row["stream"] for row in parse_csv(result.stdout)] == ["room"]
