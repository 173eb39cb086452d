"""Prints the paper's table as `qest compare` measures it, beside the published figures. See docs/paper.md."""

import argparse
import csv
import re
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

HERE = Path(__file__).resolve().parent
MODELS = HERE.parent / "reference/models.yaml"
KINDS = ("filtered", "smoothed")
TOLERANCE = 0.03  # rows further than this from the published figure are marked

AS_PUBLISHED = {
    "GSF": "{type: gsf, nodes: 10}",
    "KF": "{type: kf, quantization_noise: false}",
    "QKF": "qkf",
    "UKF": "{type: ukf, alpha: 0.001, epsilon: 1.0e-6}",
    "EKF": "{type: ekf, rho: 0.008, epsilon: 1.0e-6}",
}
RESAMPLING = {"SYS": "systematic", "ML": "multinomial", "MT": "metropolis", "LS": "local"}
OUR_FORMS = [
    "{type: grid, points: 33}", "ep", "adf", "kf", "ekf", "ukf",
    *(f"{{type: pf, particles: 1000, move: {move}}}" for move in ("none", "mh", "rwm")),
]

Row = dict[str, str]
Results = dict[tuple[str, str], Row]  # by estimator and kind


def read_published() -> list[Row]:
    lines = (HERE / "published.csv").read_text(encoding="utf-8").splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


def estimator_for(name: str) -> str:
    """The settings behind one of the paper's names, such as PF-RWM-SYS(1000)."""
    particle = re.fullmatch(r"PF-(\w+)-(\w+)\((\d+)\)", name)
    if not particle:
        return AS_PUBLISHED[name]
    move, resampling, count = particle.groups()
    walk = ", walk_variance: 100" if move == "RWM" else ""
    return (f"{{type: pf, particles: {count}, resample: {RESAMPLING[resampling]}, "
            f"move: {move.lower()}{walk}, as_printed: true}}")


def measure(program: str, runs: str, estimators: Iterable[str]) -> Results:
    command = [program, "compare", "-c", str(MODELS), "-m", "paper", "--runs", runs, "--steps", "100",
               "--lag", "all", "--format", "csv", *(f"--estimator={text}" for text in estimators)]
    result = subprocess.run(command, stdout=subprocess.PIPE, encoding="utf-8")
    if result.returncode:
        sys.exit(result.returncode)
    return {(row["estimator"], row["kind"]): row for row in csv.DictReader(result.stdout.splitlines())}


def error_cell(row: Row) -> str:
    error = float(row["mse"])
    if error >= 1000:
        return f"{error:.1e}"
    return f"{error:.4f} ± {float(row['mse_se']):.4f}" if row["mse_se"] else f"{error:.4f}"


def difference_cell(row: Row, published: str) -> str:
    ratio = float(row["mse"]) / float(published)
    text = f"{ratio - 1:+.1%}" if ratio < 10 else f"×{ratio:.2g}"
    return f"**{text}**" if abs(ratio - 1) > TOLERANCE else text


def time_cell(results: Results, estimator: str) -> str:
    ratio = float(results[estimator, "smoothed"]["ns"]) / float(results[AS_PUBLISHED["KF"], "smoothed"]["ns"])
    return f"{float(f'{ratio:.2g}'):g}"


def print_table(heading: list[str], rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(heading, *rows)]
    for row in (heading, ["-" * width for width in widths], *rows):
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths)) + " |")


def published_row(results: Results, published: Row) -> list[str]:
    estimator = estimator_for(published["name"])
    cells = [published["name"]]
    for kind in KINDS:
        row = results[estimator, kind]
        cells += [published[kind], error_cell(row), difference_cell(row, published[kind])]
    return [*cells, time_cell(results, estimator), results[estimator, "filtered"]["restarts"]]


def our_row(results: Results, estimator: str) -> list[str]:
    cells = [f"`{estimator}`"]
    for kind in KINDS:
        row = results[estimator, kind]
        cells += [error_cell(row), f"{float(row['excess']):.2%}"]
    return [*cells, time_cell(results, estimator), results[estimator, "filtered"]["restarts"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("qest", help="the path of the client")
    parser.add_argument("--runs", default="1000")
    arguments = parser.parse_args()
    published = read_published()
    estimators = [estimator_for(row["name"]) for row in published] + OUR_FORMS
    results = measure(arguments.qest, arguments.runs, estimators)
    print_table(["Paper's name", "Filter: paper", "qest", "Difference", "Smoother: paper", "qest",
                 "Difference", "Time", "Restarts"], [published_row(results, row) for row in published])
    print()
    print_table(["Estimator", "Filter", "Above best", "Smoother", "Above best", "Time", "Restarts"],
                [our_row(results, estimator) for estimator in OUR_FORMS])


if __name__ == "__main__":
    main()
