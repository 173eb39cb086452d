"""Models that qest fit learns with no hints, scored against a finer sensor; and climb rate from altitude."""

import math
import statistics
from collections.abc import Callable
from pathlib import Path

import pytest

from harness import Argument, parse_csv, qest, qest_rows

Score = Callable[[list[float]], float]
SLACK = 1.03  # a figure must match that of an independent fit within 3%, or beat it


def rms(errors: list[float]) -> float:
    return math.sqrt(statistics.fmean(error * error for error in errors))


def estimates(config: Path, state: str, *source: Argument) -> list[list[str]]:
    """A state's filtered estimates, and those smoothed over the whole record."""
    rows = qest_rows("run", "-c", config, "--lag", "all", *source)
    return [[row[state] for row in rows if row["kind"] == kind] for kind in ("filtered", "smoothed")]


def fitted_scores(folder: Path, truth: list[float | None], score: Score, estimator: str,
                  *source: Argument) -> list[float]:
    config = folder / f"{estimator}.yaml"
    config.write_text(qest("fit", "--estimator", estimator, *source).stdout)
    return [
        score([float(value) - true for value, true in zip(values, truth, strict=True) if true is not None])
        for values in estimates(config, "x1", *source)
    ]


def check(title: str, folder: Path, readings: list[str], truth: list[float | None], score: Score,
          expected: tuple[float, float, float], *source: Argument) -> None:
    raw = score([float(value) - true for value, true in zip(readings, truth) if true is not None])
    ours, kalman = (fitted_scores(folder, truth, score, name, *source) for name in ("adf", "kf"))
    print(f"\n{title}: raw {raw:.3f}, fitted adf {ours[0]:.3f} / {ours[1]:.3f}, "
          f"fitted kf {kalman[0]:.3f} / {kalman[1]:.3f}")
    assert raw == pytest.approx(expected[0], abs=0.0006)
    assert ours[0] <= SLACK * expected[1] and ours[1] <= SLACK * expected[2]


@pytest.mark.parametrize("sensor, expected", [(1, (0.306, 0.262, 0.248)), (2, (0.332, 0.266, 0.260))])
def test_dht11_beside_a_dht22(data: Path, tmp_path: Path, sensor: int,
                              expected: tuple[float, float, float]) -> None:
    file = data / "dht11_beside_dht22.csv"
    column, finer = f"DHT11#{sensor} Temperature", "DHT22#3 Temperature"
    log = parse_csv(file.read_text())
    truth = [None if "ERROR" in (row[column], row[finer]) else float(row[finer]) for row in log]
    check(f"DHT11 #{sensor} (data: GeoSensorWeb Lab), sd of the difference in °C", tmp_path,
          [row[column] for row in log], truth, statistics.stdev, expected, "--value", column, file)


@pytest.mark.parametrize("timing", [[], ["--interval", "5"]])
def test_a_mote_coarsened_to_half_degrees(data: Path, tmp_path: Path, timing: list[str]) -> None:
    log = parse_csv((data / "telosb.csv").read_text())
    fine = [float(row["temperature"]) for row in log if row["mote_id"] == "3"]
    coarse = [str(round(2 * value) / 2) for value in fine]  # ties go to the even level
    file = tmp_path / "mote.csv"
    file.write_text("\n".join(["y", *coarse]) + "\n")
    check("TelosB mote 3 (data: Suthaharan, Alzahrani, Rajasegarar, Leckie and Palaniswami), RMSE in °C",
          tmp_path, coarse, list(fine), rms, (0.149, 0.118, 0.102), *timing, file)


@pytest.mark.parametrize("flight, limits", [("clean", (35, 19)), ("glitchy", (80, 80))])
def test_climb_rate_from_altitude(data: Path, tmp_path: Path, flight: str, limits: tuple[int, int]) -> None:
    file, config = data / f"flight_{flight}.csv", tmp_path / "climb.yaml"
    config.write_text("models:\n  climb: {kind: trend, q: 1, R: 100, quantizer: 25, outliers: true}\n")
    own = [row["vertical_rate"] for row in parse_csv(file.read_text())]
    scores = [
        statistics.fmean(abs(60 * float(rate) - float(true))
                         for rate, true in zip(rates, own, strict=True) if true)
        for rates in estimates(config, "x2", "--value", "altitude", file)
    ]
    print(f"\nClimb rate on the {flight} flight (data: Xavier Olive, OpenSky Network), mean absolute "
          f"difference from the aircraft's own: {scores[0]:.1f} / {scores[1]:.1f} ft/min")
    assert scores[0] <= limits[0] and scores[1] <= limits[1]


@pytest.mark.parametrize("file, columns, expected", [
    ("heater.csv", ["--value", "T1"], "step: 0.322"),
    ("flight_glitchy.csv", ["--value", "altitude"], "{step: 25}"),
    ("export_semicolon.csv", ["--value", "T"], "missing: [-200]"),
    ("tanks.csv", ["--value", "yEst"], "pile up at 10;"),
])
def test_fit_recognises_the_sensor(data: Path, file: str, columns: list[str], expected: str) -> None:
    assert expected in qest("fit", *columns, data / file).stdout
