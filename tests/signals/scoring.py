"""Runs a `qest` program over records, and grades its estimates against the truth."""

import csv
import io
import json
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from records import Model, Record
from shapes import Array


class Estimate(NamedTuple):
    means: Array
    deviations: Array


class Grade(NamedTuple):
    error: float  # the root mean square, as a share of the raw reading's
    coverage: float  # the share of the truth that the 95% bands hold


def run(qest: Path, record: Record, model: dict[str, object], lag: str) -> dict[str, Estimate]:
    """The estimates of each kind of row."""
    table = "time,y\n" + "".join(f"{t:.3f},{y:.12g}\n" for t, y in zip(record.times, record.readings))
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as config:
        json.dump({"models": {"m": model}}, config)
        config.flush()
        text = subprocess.run([str(qest), "run", "-c", config.name, "--lag", lag, "-"], input=table,
                              stdout=subprocess.PIPE, text=True, check=True).stdout
    rows = csv.reader(io.StringIO(text))
    kind, index, mean, deviation = map(next(rows).index, ("kind", "index", "x1", "sd1"))
    found: dict[str, list[tuple[int, float, float]]] = {}
    for row in rows:
        found.setdefault(row[kind], []).append((int(row[index]), float(row[mean]), float(row[deviation])))
    return {name: Estimate(*np.array(sorted(values)).T[1:]) for name, values in found.items()}


def grade(record: Record, estimate: Estimate) -> Grade:
    ours, raw = (np.array([estimate.means, record.readings]) - record.truth)[:, record.start:]
    held = abs(ours) <= 1.96 * estimate.deviations[record.start:]
    return Grade(float(np.linalg.norm(ours) / np.linalg.norm(raw)), float(held.mean()))


def grade_auto(qest: Path, record: Record) -> list[Grade]:
    """Filtered, at lag 10, and over the whole record."""
    live, whole = (run(qest, record, {"kind": "auto"}, lag) for lag in ("10", "all"))
    return [grade(record, estimate) for estimate in (live["filtered"], live["smoothed"], whole["smoothed"])]


def overall(grades: list[Grade]) -> Grade:
    """The geometric mean of the errors, and the mean coverage."""
    errors, coverages = np.array(grades).T
    return Grade(float(np.exp(np.log(errors).mean())), float(coverages.mean()))


def gsf_error(qest: Path, model: Model, record: Record) -> float:
    given = {"kind": model.kind, "q": model.q, "R": model.noise**2, "quantizer": {"step": 1},
             "estimator": "gsf"}
    return grade(record, run(qest, record, given, "0")["filtered"]).error


def against_gsf(qest: Path, model: Model, seed: int) -> float:
    """The mean squared error of auto's filter, over that of `gsf` given the true model."""
    record = model.record(seed)
    ours = grade(record, run(qest, record, {"kind": "auto"}, "0")["filtered"]).error
    return (ours / gsf_error(qest, model, record)) ** 2
