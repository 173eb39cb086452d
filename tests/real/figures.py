"""Measures `kind: auto` on real signals, and prints tables. Given pages, it rewrites those tables in them."""

import importlib
import os
import re
import sys
import tempfile
from collections.abc import Sequence
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import tuned
from harness import BUILD, Argument, parse_csv, qest_rows
from tuned import Array

SHARED = Path(os.environ["QEST_SHARED"])
KINDS = "Filtered", "Lag 10", "Whole record"
SEED = 1


def table(heading: Sequence[str], *rows: Sequence[str]) -> str:
    lines = ["| " + " | ".join(row) + " |\n" for row in (heading, *rows)]
    return "".join([lines[0], "|---" * len(heading) + "|\n", *lines[1:]])


def cells(values: Array, form: str) -> list[str]:
    return [format(value, form) for value in values]


def geometric_mean(errors: Array) -> Array:
    return np.array(np.exp(np.log(errors).mean(0)))


@dataclass
class Signals:
    """A row for each record, and a column for each of KINDS. Errors are shares of the raw reading's."""

    names: list[str]
    errors: Array
    coverage: Array
    averages: Array  # the errors of the exponential, centred and Gaussian averages
    one_euro: Array  # filtered only

    def summary(self) -> str:
        return table(
            ["Error, as a share of the raw reading's", *KINDS],
            ["`auto`, told nothing", *(f"**{error:.2f}**" for error in geometric_mean(self.errors))],
            ["Exponential, centred and Gaussian averages, tuned",
             *cells(geometric_mean(self.averages), ".2f")],
            ["1€ filter, tuned", *cells(geometric_mean(self.one_euro), ".2f"), "", ""],
            ["How often `auto`'s 95% band holds the truth", *cells(self.coverage.mean(0), ".0%")])

    def spread(self) -> str:
        best = np.column_stack([self.one_euro, self.averages[:, 1:]])
        white = np.array([name == "washer_power" for name in self.names])
        return table(
            [f"Of the {len(self.names)} records", *KINDS],
            ["Records where `auto` beats every tuned filter", *cells((self.errors < best).sum(0), "d")],
            ["Greatest error, but for the washing machine", *cells(self.errors[~white].max(0), ".2f")],
            ["Least coverage, but for the washing machine", *cells(self.coverage[~white].min(0), ".0%")],
            ["The washing machine's greatest error", *cells(self.errors[white].max(0), ".2f")],
            ["The washing machine's least coverage", *cells(self.coverage[white].min(0), ".0%")])


def measure_signals() -> Signals:
    sys.path.append(str(SHARED / "signals"))
    score = importlib.import_module("score")
    signals = score.real_signals()
    names, grades, averages, one_euros = [], [], [], []
    with tempfile.TemporaryDirectory(prefix="qest-") as folder:
        Path(folder, "build").symlink_to(BUILD.resolve())  # score.py runs build/qest
        for name, _, times, readings, truth in score.coarsened(signals, SEED):
            with chdir(folder):
                estimates = score.run(times, readings, {}, "10") + score.run(times, readings, {}, "all")[1:]
            exponential, one_euro = tuned.exponential_and_one_euro(readings, truth, signals[name][2])
            names.append(name)
            grades.append([score.grade(estimate, readings, truth, tuned.START) for estimate in estimates])
            averages.append([exponential, tuned.centred(readings, truth, 10),
                             tuned.gaussian(readings, truth)])
            one_euros.append([one_euro])
    errors, coverage = np.moveaxis(np.array(grades), 2, 0)
    return Signals(names, errors, coverage, np.array(averages), np.array(one_euros))


def column(rows: Sequence[dict[str, str]], heading: str) -> Array:
    return np.array([np.nan if row[heading] in ("", "ERROR") else float(row[heading]) for row in rows])


def estimates_of(state: int, *source: Argument) -> tuple[Array, Array]:
    """Means and deviations with no model, in a row for each of KINDS."""
    runs = [qest_rows("run", "--kind", kind, "--lag", lag, *source)
            for kind, lag in (("filtered", "10"), ("smoothed", "10"), ("smoothed", "all"))]
    return (np.array([column(rows, f"x{state}") for rows in runs]),
            np.array([column(rows, f"sd{state}") for rows in runs]))


@dataclass
class Thermometer:
    """In °C. Arrays have a row for each of KINDS."""

    readings: Array
    curves: Array
    raw: float
    errors: Array
    coverage: Array

    def summary(self) -> str:
        return table(["DHT11 against DHT22", "Raw", *KINDS],
                     ["Error, °C", f"{self.raw:.3f}", *cells(self.errors, ".3f")],
                     ["How often the 95% band holds the DHT22", "", *cells(self.coverage, ".0%")])


def measure_dht11() -> Thermometer:
    """The DHT11 reads low by a constant, so errors are taken about their mean."""
    file, heading = SHARED / "data/dht11_beside_dht22.csv", "DHT11#1 Temperature"
    log = parse_csv(file.read_text())
    readings, truth = column(log, heading), column(log, "DHT22#3 Temperature")
    both = ~np.isnan(readings - truth)
    means, deviations = estimates_of(1, "--value", heading, file)
    errors = (means - truth)[:, both]
    held = abs(errors - errors.mean(1, keepdims=True)) <= 1.96 * deviations[:, both]
    return Thermometer(readings, means, float((readings - truth)[both].std()), errors.std(1), held.mean(1))


def climb_errors(flight: str) -> Array:
    """The mean absolute difference from the aircraft's own rate, in ft/min, for each of KINDS."""
    file = SHARED / f"data/flight_{flight}.csv"
    rates, _ = estimates_of(2, "--value", "altitude", file)
    return np.array(np.nanmean(abs(60 * rates - column(parse_csv(file.read_text()), "vertical_rate")), 1))


def climb_summary() -> str:
    return table(["Error of the climb rate, ft/min", *KINDS],
                 ["A clean flight", *cells(climb_errors("clean"), ".1f")],
                 ["A flight with false jumps of over 1000 ft", *cells(climb_errors("glitchy"), ".1f")])


def main(pages: list[Path]) -> None:
    signals = measure_signals()
    for text in signals.summary(), signals.spread(), measure_dht11().summary(), climb_summary():
        print(text)
        same_heading = re.compile(re.escape(text.partition("\n")[0]) + r"\n(\|.*\n)*")
        for page in pages:
            page.write_text(same_heading.sub(text, page.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    main([Path(name) for name in sys.argv[1:]])
