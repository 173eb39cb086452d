"""Prints tables of the accuracy of `kind: auto` on simulated records: accuracy.py QEST [--seeds N]"""

import argparse
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from records import AWKWARD, FORMS, Record, awkward, models, opening, plain
from scoring import against_gsf, grade_auto, overall
from shapes import SHAPES

FIRST_SEED = 1000  # none from here on was searched on


def print_row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def print_head(caption: str, *cells: str) -> None:
    print(f"\n{caption}\n")
    print_row(*cells)
    print("|---" * len(cells) + "|")


def print_grades(qest: Path, name: str, records: Iterable[Record]) -> None:
    table = [grade_auto(qest, record) for record in records]
    means = [overall(list(column)) for column in zip(*table)]
    grades = [grade for row in table for grade in row]
    print_row(name, *(f"{mean.error:.3f}, {mean.coverage:.0%}" for mean in means),
              f"{max(grade.error for grade in grades):.2f}", f"{min(grade.coverage for grade in grades):.0%}")


def print_signals(qest: Path, seeds: range) -> None:
    columns = "Filtered", "Lag 10", "Whole record", "Worst error", "Least coverage"
    print_head("Error as a share of the raw reading's, and coverage of the 95% band.", "Sensor", *columns)
    for form in FORMS:
        print_grades(qest, f"{form}, {len(SHAPES)} shapes",
                     (plain(seed, shape, form) for shape in SHAPES for seed in seeds))
    print_grades(qest, "the first 20 readings",
                 (opening(seeds[0], shape, form) for shape in SHAPES for form in FORMS))
    for name in AWKWARD:
        print_grades(qest, name.replace("_", " "), (awkward(seed, name) for seed in seeds))


def print_models(qest: Path, seeds: range) -> None:
    print_head("The filter's mean squared error, over that of gsf given the true model. The step is 1.",
               "Model", "q", "Noise", "Readings a cell", "Mean", "Worst")
    for model in models():
        ratios = [against_gsf(qest, model, seed) for seed in seeds]
        speed = np.mean([abs(np.diff(model.record(seed).truth)).mean() for seed in seeds])
        print_row(model.kind, f"{model.q:g}", f"{model.noise:g}", f"{1 / speed:.0f}",
                  f"{np.mean(ratios):.2f}", f"{max(ratios):.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("qest", type=Path)
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + arguments.seeds)
    print_signals(arguments.qest, seeds)
    print_models(arguments.qest, seeds)


if __name__ == "__main__":
    main()
