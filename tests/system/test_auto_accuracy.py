"""How near `kind: auto` comes to a known truth. The seeds here were not used in choosing its constants."""

from pathlib import Path

import numpy as np
import pytest

from harness import BUILD, qest_rows
from records import FORMS, Model, Record, awkward, opening, plain, seeded, sensed
from scoring import Estimate, against_gsf, grade, grade_auto, overall, run
from shapes import SHAPES, Array

QEST = BUILD / "qest"
SEED = 100


def exactly(readings: list[float] | Array) -> Record:
    return Record(np.array(readings, float), np.array(readings, float))


def estimates(record: Record, **keys: object) -> tuple[Estimate, Estimate]:
    """Filtered, and at lag 10."""
    found = run(QEST, record, {"kind": "auto", **keys}, "10")
    return found["filtered"], found["smoothed"]


def set_aside(folder: Path, readings: list[float], outliers: str) -> list[float]:
    """The readings whose smoothed rows are marked as outliers."""
    config = folder / "auto.yaml"
    config.write_text(f"models: {{m: {{kind: auto, outliers: {outliers}}}}}")
    table = "time,y\n" + "".join(f"{second},{value}\n" for second, value in enumerate(readings))
    rows = qest_rows("run", "-c", config, "--lag", 10, "--kind", "smoothed", "-", stdin=table)
    rows.sort(key=lambda row: int(row["index"]))
    return [value for value, row in zip(readings, rows, strict=True) if row["status"] == "outlier"]


@pytest.mark.parametrize("form, limits", [
    ("quiet", (0.8, 0.66, 0.58)), ("flickering", (0.68, 0.54, 0.48)), ("noisy", (0.46, 0.35, 0.31)),
    ("fine", (0.48, 0.36, 0.33)),
])
def test_every_shape_gains_and_its_bands_hold(form: str, limits: tuple[float, ...]) -> None:
    table = {shape: grade_auto(QEST, plain(SEED, shape, form)) for shape in SHAPES}
    for shape, grades in table.items():
        assert all(error <= 1.05 and coverage >= 0.7 for error, coverage in grades), shape
    for column, limit in zip(zip(*table.values()), limits):
        error, coverage = overall(list(column))
        assert error <= limit and 0.9 <= coverage <= 0.99


def test_the_first_readings_gain_too() -> None:
    records = [opening(SEED, shape, form) for shape in SHAPES for form in FORMS]
    error, coverage = overall([grade(record, estimates(record)[0]) for record in records])
    assert error <= 1 and coverage >= 0.88


@pytest.mark.parametrize("name, limit", [
    ("noise_rises", 0.25), ("noise_falls", 1.05), ("noise_wakes", 0.5), ("no_grid", 0.6), ("loud", 0.5),
    ("crisp", 1.05), ("sweep", 1.05), ("ragged_times", 0.6), ("repeater", 0.45), ("appliance", 0.6),
    ("churn", 2), ("valve", 0.5), ("batches", 0.45), ("spikes", 0.2), ("bad_contact", 0.25),
    ("heavy_tails", 0.7), ("shot_noise", 0.6), ("gain_noise", 1.05),
])
def test_an_awkward_sensor(name: str, limit: float) -> None:
    for error, coverage in grade_auto(QEST, awkward(SEED, name)):
        assert error <= limit and coverage >= 0.7


@pytest.mark.parametrize("noise", [0.02, 0.3])
@pytest.mark.parametrize("kind, q, count", [
    ("level", 0.3, 2000), ("level", 3e-3, 6000), ("level", 3e-4, 20000), ("trend", 1e-4, 2000),
    ("trend", 1e-7, 12000),
])
def test_the_filter_settles_near_gsf_with_the_true_model(
    kind: str, q: float, count: int, noise: float
) -> None:
    assert against_gsf(QEST, Model(kind, q, noise, count), SEED) <= 1.3


@pytest.mark.parametrize("keys", [{}, {"outliers": True}, {"outliers": False}])
def test_a_step_is_followed_within_five_readings(keys: dict[str, object]) -> None:
    filtered, _ = estimates(exactly([100] * 10 + [0] * 20), **keys)
    assert abs(filtered.means[14:]).max() < 0.5


def test_declared_outliers_are_set_aside_and_a_climb_is_not(tmp_path: Path) -> None:
    assert set_aside(tmp_path, [20, 85, -127, 20], "true") == [85, -127]
    filtered, _ = estimates(exactly([20, 85, -127, 20]), outliers=True)
    assert abs(filtered.means - 20).max() < 0.5
    assert set_aside(tmp_path, [84 + i / 16 for i in range(32)], "true") == []


def test_nothing_is_set_aside_if_outliers_are_off(tmp_path: Path) -> None:
    record = awkward(SEED, "bad_contact")
    assert set_aside(tmp_path, list(record.readings), "false") == []
    wild = abs(record.readings - record.truth) > 100
    for estimate in estimates(record, outliers=False):
        assert np.median(abs(estimate.means - record.readings)[wild]) < 5


def test_a_stream_that_is_known_for_glitches_takes_back_a_run_of_them() -> None:
    readings = np.full(200, 50.0)
    readings[[20, 40, 60, 80, 150, 151, 152]] = 0
    _, smoothed = estimates(exactly(readings))
    assert abs(smoothed.means - 50).max() < 0.5


def test_a_compass_turns_through_north() -> None:
    record = exactly([358, 359, 0, 1])
    for estimate in estimates(record, wrap=360):
        assert abs((estimate.means - record.truth + 180) % 360 - 180).max() < 1


def test_a_white_truth_is_followed_if_the_noise_is_given() -> None:
    random = seeded(SEED, "white")
    truth = random.normal(500, 30, 1000)
    record = Record(sensed(random, truth, 1, 1), truth)
    for estimate in estimates(record, R=1):
        error, coverage = grade(record, estimate)
        assert error <= 1.05 and coverage >= 0.9


def test_a_relay_reads_0_and_1() -> None:
    record = exactly(np.repeat([0, 1, 0, 1, 0], [40, 25, 300, 8, 30]))
    for estimate in estimates(record):
        assert abs(estimate.means - record.truth).max() < 0.01


def test_flicker_between_0_and_1_is_no_relay() -> None:
    filtered, _ = estimates(exactly([0] * 40 + [1, 0, 0, 1, 1, 0, 1, 0] * 10))
    assert abs(filtered.means[60:] - 0.5).max() < 0.25


def test_flicker_at_an_edge_is_a_curve_over_the_whole_record() -> None:
    truth = np.linspace(20.1, 21.9, 3000)
    record = Record(sensed(seeded(SEED, "edge"), truth, 0.02, 1), truth)
    assert abs(np.diff(run(QEST, record, {"kind": "auto"}, "all")["smoothed"].means))[20:].max() < 0.05


def test_a_rest_on_a_half_may_be_in_a_cell_of_a_half() -> None:
    filtered, _ = estimates(exactly([49.5] * 1000))
    assert filtered.means[-1] == pytest.approx(49.5) and 1.96 * filtered.deviations[-1] > 0.2


def test_a_surge_shows_the_step_of_a_load_that_keeps_near_zero() -> None:
    filtered, _ = estimates(exactly([0] * 9 + [20, 20, 0, 20, 20, 20, 1480, 1460] + [20] * 30))
    assert filtered.deviations[-1] > 2


def test_new_noise_is_learned_after_a_very_long_rest() -> None:
    truth = np.full(30200, 20.0)
    record = Record(sensed(seeded(SEED, "rest"), truth, 1.5 * (np.arange(30200) >= 30000), 1), truth, 30050)
    error, coverage = grade(record, run(QEST, record, {"kind": "auto"}, "0")["filtered"])
    assert error <= 0.5 and coverage >= 0.85


@pytest.mark.parametrize("period", [50, 500, 5000])
def test_glitches_are_set_aside_after_three_however_rare(period: int) -> None:
    readings = np.round(np.random.default_rng(SEED).normal(20, 0.3, 7 * period))
    readings[period::period] = -127
    filtered, _ = estimates(exactly(readings))
    assert list(abs(filtered[0][period::period] - 20) < 1) == [False] * 3 + [True] * 3
