"""qest compare, against qest run on the same simulated data and against the Kalman filter's theory."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from harness import ROOT, Argument, Row, parse_csv, qest, qest_rows

REFERENCE = ROOT / "tests/reference/models.yaml"
PAPER = ("-c", REFERENCE, "-m", "paper")
PLAIN_KF = "{type: kf, quantization_noise: false}"
TWO_STATES = ("A: [[0.9, 0], [0, 0.5]], C: [[1, 0]], Q: [[1, 0], [0, 3]], R: 1, "
              "x0: [0, 0], P0: [[1, 0], [0, 4]]")


def configure(tmp_path: Path, model: str) -> tuple[str, Path]:
    path = tmp_path / "qest.yaml"
    path.write_text(f"models: {{mine: {{{model}}}}}\n")
    return "-c", path


def compare(*arguments: Argument) -> dict[tuple[str, str], Row]:
    return {(row["kind"], row["estimator"]): row for row in qest_rows("compare", *arguments)}


def untimed(*arguments: Argument) -> list[Row]:
    return [row | {"ns": "", "ns_se": ""} for row in qest_rows("compare", *arguments)]


@pytest.mark.parametrize("lag", ["3", "all"])
def test_figures_are_those_of_run_on_simulated_data(lag: str) -> None:
    runs, steps, estimators = 5, 300, ["adf", PLAIN_KF]
    data = qest("simulate", *PAPER, "--streams", runs, "--steps", steps, "--seed", 7).stdout
    truth = np.array([float(row["truth1"]) for row in parse_csv(data)]).reshape(steps, runs).T
    table = compare(*PAPER, "--runs", runs, "--steps", steps, "--seed", 7, "--lag", lag,
                    *(f"--estimator={text}" for text in estimators))
    assert len(table) == 4
    for kind in ("filtered", "smoothed"):
        best = None
        for rank, estimator in enumerate(estimators, 1):
            rows = qest_rows("run", *PAPER, "--lag", lag, "--estimator", estimator, "--kind", kind, "-",
                             stdin=data)
            rows.sort(key=lambda row: (row["stream"], int(row["index"])))
            mean, sd = (np.array([float(row[key]) for row in rows]).reshape(runs, steps)
                        for key in ("x1", "sd1"))
            errors = ((mean - truth) ** 2).mean(axis=1)
            best = errors if best is None else best
            samples = {"mse": errors, "excess": (errors - best) / best.mean(),
                       "coverage": (abs(mean - truth) <= 1.959964 * sd).mean(axis=1)}
            row = table[kind, estimator]
            for key, sample in samples.items():
                assert float(row[key]) == pytest.approx(sample.mean())
                assert float(row[f"{key}_se"]) == pytest.approx(sample.std(ddof=1) / math.sqrt(runs))
            assert float(row["mse_to_var"]) == pytest.approx(errors.mean() / (sd ** 2).mean())
            assert (row["rank"], row["restarts"]) == (str(rank), "0")
            assert float(row["ns"]) >= 0


def test_each_state_meets_its_theoretical_error(tmp_path: Path) -> None:
    arguments = (*configure(tmp_path, TWO_STATES), "--estimator", "kf", "--lag", 0)
    predicted, variances = 1.0, []
    for _ in range(100):
        variances.append(predicted / (predicted + 1))
        predicted = 0.81 * variances[-1] + 1
    seen, unseen = float(np.mean(variances)), 4
    for choice, expected in ((["--state", "1"], seen), (["--state", "2"], unseen), ([], (seen + unseen) / 2)):
        [row] = qest_rows("compare", *arguments, *choice)
        assert abs(float(row["mse"]) - expected) < 4 * float(row["mse_se"]) < 0.1 * expected
        assert abs(float(row["coverage"]) - 0.95) < 4 * float(row["coverage_se"]) < 0.02


def test_results_depend_on_the_seed_and_not_on_the_threads() -> None:
    arguments = (*PAPER, "--runs", 5, "--steps", 12, "--lag", 2)
    alone = untimed(*arguments, "--threads", 1)
    assert alone == untimed(*arguments, "--threads", 7)
    assert alone[0]["mse"] != untimed(*arguments, "--seed", 2)[0]["mse"]
    errors = [float(row["mse"]) for row in alone if row["kind"] == "smoothed"]
    assert errors == sorted(errors)


def test_the_models_own_settings_take_part(tmp_path: Path) -> None:
    model = configure(tmp_path, f"kind: level, q: 1, R: 0.1, quantizer: {{step: 1}}, estimator: {PLAIN_KF}")
    lines = qest("compare", *model, "--runs", 1, "--steps", 10, "--lag", 0, "--format", "jsonl").stdout
    rows = {row["estimator"]: row for row in map(json.loads, lines.splitlines())}
    assert rows[PLAIN_KF]["mse"] != rows["kf"]["mse"]
    assert rows["kf"]["mse_se"] is None


def test_slow_estimators_are_left_out_until_asked_for() -> None:
    arguments = ("compare", *PAPER, "--runs", 1, "--steps", 10, "--lag", 2000)
    result = qest(*arguments)
    assert "left out gsf" in result.stderr and "--estimator gsf" in result.stderr
    assert "gsf" not in result.stdout and "adf" in result.stdout
    assert "gsf" in qest(*arguments, "--estimator", "gsf").stdout


@pytest.mark.parametrize("quantizer", ["{step: 1}", "{step: 1, min: 0}", "{step: 1, max: -5}",
                                       "{bits: 4, range: [100, 116]}"])
def test_a_still_signal_starts_anywhere_in_its_cell(tmp_path: Path, quantizer: str) -> None:
    model = configure(tmp_path, f"kind: level, q: 1.0e-9, R: 1.0e-6, quantizer: {quantizer}")
    result = qest("compare", *model, "--estimator", "kf", "--runs", 400, "--steps", 5)
    assert float(parse_csv(result.stdout)[0]["mse"]) == pytest.approx(1 / 12, rel=0.2)
    assert "raise --steps or --interval" in result.stderr


def test_angles_are_scored_around_the_circle(tmp_path: Path) -> None:
    model = configure(tmp_path, "kind: level, q: 10, R: 1, wrap: 360, quantizer: {step: 10}")
    row = compare(*model, "--estimator", "adf", "--interval", 10)["filtered", "adf"]
    assert 5 < float(row["mse"]) < 10


def test_restarts_are_counted_and_a_diverged_estimator_comes_last() -> None:
    wild = "{type: ekf, rho: 1.0e-150, epsilon: 0}"
    sound, diverged = qest_rows("compare", *PAPER, "--runs", 5, "--lag", 0, "--estimator", wild,
                                "--estimator", "adf")
    assert (sound["estimator"], sound["restarts"]) == ("adf", "0")
    assert int(diverged["restarts"]) > 0
    assert float(sound["mse"]) < float(diverged["mse"]) < 2  # each runaway is caught before it is published


def test_an_estimator_that_refuses_the_model_is_left_out_with_its_reason() -> None:
    arguments = ("compare", "-c", REFERENCE, "-m", "binary", "--runs", 1, "--steps", 10, "--lag", 0)
    result = qest(*arguments)
    assert "left out ekf" in result.stderr and "thresholds" in result.stderr
    assert "ekf" not in result.stdout and "ukf" in result.stdout
    assert "thresholds" in qest(*arguments, "--estimator", "ekf", status=2).stderr


@pytest.mark.parametrize("model, arguments, status, message", [
    (TWO_STATES, ["--state", "3"], 2, "--state must be at most 2"),
    (TWO_STATES, ["--estimator", "gfs"], 2, "unknown estimator"),
    (TWO_STATES, ["--lag", "some"], 2, "--lag takes"),
    (TWO_STATES, ["--runs", "0"], 2, "--runs must be at least 1"),
    (TWO_STATES, ["--interval", "1e9"], 2, "9e9 seconds"),
    ("A: 20, C: 1, Q: 1, R: 1, x0: 1, P0: 1", ["--estimator", "kf"], 1, "fewer --steps"),
    ("A: 1.0e9, C: 1, Q: 1, R: 1, x0: 1, P0: 1", ["--estimator", "kf"], 1, "unstable"),
])
def test_refusals(tmp_path: Path, model: str, arguments: list[str], status: int, message: str) -> None:
    result = qest("compare", *configure(tmp_path, model), *arguments, status=status)
    assert message in result.stderr and not result.stdout
