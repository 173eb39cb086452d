"""qest run and qest simulate."""

import json
import signal
import statistics
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from harness import (
    BUILD, MODELS, ROOT, TIMEOUT, Background, Row, environment, in_order, parse_csv, qest, qest_rows,
)

REFERENCE = ROOT / "tests/reference"


def simulate(model: str, *arguments: str | int) -> str:
    return qest("simulate", "-c", MODELS, "-m", model, *arguments).stdout


def run(data: str, *arguments: str | int) -> list[Row]:
    return qest_rows("run", "-c", MODELS, *arguments, "-", stdin=data)


def column(rows: list[Row], name: str) -> list[float]:
    return [float(row[name]) for row in rows]


def test_simulation_follows_its_seed() -> None:
    first = simulate("plant", "--seed", 7)
    assert first.startswith("stream,time,u,y,truth1,truth2\nplant,0,")
    assert first == simulate("plant", "--seed", 7) != simulate("plant", "--seed", 8)
    rows = parse_csv(simulate("pair", "-n", 2, "--streams", 2, "--stream", "s", "--interval", "0.1"))
    assert [row["stream"] + " " + row["time"] for row in rows] == ["s.1 0", "s.2 0", "s.1 0.1", "s.2 0.1"]
    assert len({row["truth1"] for row in rows}) == 4


@pytest.mark.parametrize("model", ["plant", "climb", "pair"])
def test_error_bars_are_honest_on_simulated_data(model: str) -> None:
    data = simulate(model, "-n", 4000, "--interval", 3)
    truth = column(parse_csv(data), "truth1")
    rows = run(data, "--kind", "smoothed")
    scores = [(float(row["x1"]) - true) / float(row["sd1"]) for row, true in zip(rows, truth, strict=True)]
    assert statistics.fmean(score**2 for score in scores) == pytest.approx(1, abs=0.12)


def test_the_whole_record_smoother_matches_the_exact_posterior() -> None:
    exact = parse_csv((REFERENCE / "paper.csv").read_text())
    rows = qest_rows("run", "-c", REFERENCE / "models.yaml", "-m", "paper", "--estimator", "gsf",
                     "--lag", "all", "--kind", "smoothed", REFERENCE / "paper.csv")
    assert column(rows, "lag") == list(reversed(range(len(exact))))
    distance = sum((x - mean) ** 2 for x, mean in zip(column(rows, "x1"), column(exact, "smoothed")))
    assert distance / sum(sd**2 for sd in column(exact, "smoothed_sd")) < 0.001


def test_lag_decides_the_rows() -> None:
    data = simulate("room", "-n", 4)
    rows = [row["kind"][0] + row["index"] + "+" + row["lag"] for row in run(data, "--lag", 2)]
    assert rows == ["f1+0", "f2+0", "f3+0", "s1+2", "f4+0", "s2+2", "s3+1", "s4+0"]
    assert [row["kind"] for row in run(data, "--lag", 0)] == ["filtered"] * 4


def test_interleaved_streams_take_their_own_models() -> None:
    rooms, climbs = (simulate(model, "-n", 300).splitlines(keepends=True) for model in ("room", "climb"))
    mixed = climbs[0] + "".join(room[:-1] + ",0\n" + climb for room, climb in zip(rooms[1:], climbs[1:]))
    padded = [row | {"x2": "", "sd2": ""} for row in run("".join(rooms), "-m", "room")]
    assert in_order(run(mixed)) == run("".join(climbs), "-m", "climb") + padded


def test_json_lines_go_in_and_come_out_exactly() -> None:
    data = simulate("plant", "--format", "jsonl")
    text = qest("run", "-c", MODELS, "--format", "jsonl", "-", stdin=data).stdout
    assert [json.loads(line)["x2"] for line in text.splitlines()] == column(run(simulate("plant")), "x2")


def test_a_prediction_grows_by_the_process_noise() -> None:
    *_, last, predicted = run("time,y\n0,20\n10,21\n", "-m", "room", "--kind", "filtered", "--at", 110)
    assert (predicted["kind"], predicted["time"], predicted["x1"]) == ("predicted", "110", last["x1"])
    assert float(predicted["sd1"]) ** 2 == pytest.approx(float(last["sd1"]) ** 2 + 100 * 0.01)


def test_one_channel_leaves_the_others_missing() -> None:
    assert run("y\n2\n4\n", "-m", "pair", "--channel", 2) == run("y1,y2\n,2\n,4\n", "-m", "pair")


def test_a_model_without_inputs_ignores_them() -> None:
    assert run("u,y\n5,1\n6,-1\n", "-m", "switch") == run("y\n1\n-1\n", "-m", "switch")


def test_rows_without_times_are_a_second_apart() -> None:
    data = "stream,y\nroom.a,20\nroom.b,20\nroom.a,21\n"
    result = qest("run", "-c", MODELS, "--lag", 0, "-", stdin=data)
    assert result.stderr.count("--interval") == 1
    assert column(in_order(parse_csv(result.stdout)), "time") == [0, 1, 0]
    assert column(in_order(run(data, "--lag", 0, "--interval", 60)), "time") == [0, 60, 0]


@pytest.mark.parametrize("data, arguments, status, message", [
    ("y\n1\n", "-m pair", 1, "2 channels, but the file has 1 value"),
    ("y\n1\n", "-m pair --channel 3", 1, "--channel"),
    ("y\n8\n", "-m plant", 1, "1 input, but the file has 0"),
    ("y\n1\n", "--stream nowhere", 1, "matches 'nowhere'"),
    ("time,y\n5,1\n", "-m room --at 4", 1, "cannot predict"),
    ("y\n1\n", "-m rooom", 2, "room"),
    ("y\n1\n", "-m room --lag soon", 2, "--lag takes"),
    ("y\n1\n", "-m room --estimator gfs", 2, "gsf"),
])
def test_a_mismatch_is_explained(data: str, arguments: str, status: int, message: str) -> None:
    assert message in qest("run", "-c", MODELS, *arguments.split(), "-", stdin=data, status=status).stderr


def test_bad_rows_are_reported_and_the_rest_is_processed(tmp_path: Path) -> None:
    file = tmp_path / "log.csv"
    bad_rows = "switch,never,1\nnowhere,1,1\n" + "switch,1,57\n" * 20
    file.write_text("stream,time,y\nswitch,0,1\n" + bad_rows + "switch,2,-1\n")
    result = qest("run", "-c", MODELS, "--lag", 0, file, status=1)
    assert column(parse_csv(result.stdout), "y") == [1, -1]
    *shown, more, total = result.stderr.splitlines()
    assert [line.split(": ")[0] for line in shown] == [f"{file}:{line}" for line in range(3, 10)]
    assert "20 skipped rows" in more and "22 of the rows" in total


def test_a_note_is_only_a_warning() -> None:
    result = qest("run", "-c", MODELS, "-m", "room", "-", stdin="time,y\n0,20\n1,20.4\n")
    assert ":3: warning: " in result.stderr


def test_standard_input_is_answered_as_lines_arrive() -> None:
    with closing(Background("qest", "run", "-c", MODELS, "-m", "room", "-")) as process:
        process.write("time,y\n0,20\n")
        assert process.wait_for_rows(1)[0]["kind"] == "filtered"
        assert [row["kind"] for row in process.finish()] == ["filtered", "smoothed"]


def test_a_closed_pipe_ends_quietly() -> None:
    command = [BUILD / "qest", "simulate", "-c", MODELS, "-m", "room", "-n", "1000000000"]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, env=environment()) as process:
        assert process.stdout and process.stderr
        process.stdout.close()
        assert (process.wait(TIMEOUT), process.stderr.read()) == (-signal.SIGPIPE, b"")


@pytest.mark.parametrize("steps", [1, 10000])
def test_a_full_disk_is_one_error(steps: int) -> None:
    with open("/dev/full", "w") as full:
        result = subprocess.run(
            [BUILD / "qest", "run", "-c", MODELS, "-"], input=simulate("room", "-n", steps),
            stdout=full, stderr=subprocess.PIPE, text=True, timeout=TIMEOUT, env=environment(),
        )
    assert (result.returncode, result.stderr.count("No space left on device")) == (1, 1)
