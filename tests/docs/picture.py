"""Writes the manual's sample log, and the README's picture of its estimates. Usage: picture.py QEST DOCS"""

import csv
import math
import random
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

MINUTES, DOOR_OPENS = 600, 380
WIDTH, HEIGHT = 880, 330
LEFT, RIGHT, TOP, BOTTOM = 52, 860, 46, 298
COLDEST, WARMEST = 16.5, 23.5
# The picture has its own background, so it reads the same on a light page and on a dark one.
PAPER, INK, RULE, READING, ESTIMATE = "#ffffff", "#1f2328", "#e4e7eb", "#c96a12", "#0969da"
BAND_STYLE = f'fill="{ESTIMATE}" fill-opacity=".2"'
READING_STYLE = f'stroke="{READING}" stroke-width="3" stroke-linecap="round"'
ESTIMATE_STYLE = f'fill="none" stroke="{ESTIMATE}" stroke-width="2.2" stroke-linejoin="round"'
TRUTH_STYLE = f'fill="none" stroke="{INK}" stroke-width="1.3" stroke-dasharray="4 3"'


def temperature(minute: int) -> float:
    """A shed warms in the sun, until its door is opened."""
    sun = 20.4 - 2.1 * math.cos(minute / 105) + 0.25 * math.sin(minute / 31)
    return sun - (3.6 * math.exp((DOOR_OPENS - minute) / 170) if minute >= DOOR_OPENS else 0)


def sample() -> str:
    """Readings in whole degrees, with noise of 0.2 degrees."""
    noise = random.Random(1)
    truths = map(temperature, range(MINUTES))
    return "time,y,truth\n" + "".join(f"{60 * minute},{round(noise.gauss(truth, 0.2))},{truth:.2f}\n"
                                      for minute, truth in enumerate(truths))


def across(minute: float) -> float:
    return LEFT + (RIGHT - LEFT) * minute / MINUTES


def down(degrees: float) -> float:
    return BOTTOM - (BOTTOM - TOP) * (degrees - COLDEST) / (WARMEST - COLDEST)


def points(values: Iterable[float]) -> list[str]:
    return [f"{across(minute):.1f},{down(value):.1f}" for minute, value in enumerate(values)]


def path(steps: str, style: str) -> str:
    return f'<path {style} d="{steps}"/>'


def label(x: float, y: float, text: str, anchor: str = "start") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{text}</text>'


def axes() -> Iterable[str]:
    for degrees in range(math.ceil(COLDEST), math.ceil(WARMEST)):
        yield path(f"M{LEFT},{down(degrees):.1f}H{RIGHT}", f'stroke="{RULE}"')
        yield label(LEFT - 8, down(degrees) + 5, f"{degrees} °C", "end")
    for hour in range(0, MINUTES // 60 + 1, 2):
        yield label(across(60 * hour), BOTTOM + 20, f"{hour} h", "middle")


def legend() -> Iterable[str]:
    yield path("M56,22h0m8,0h0m8,0h0m8,0h0", READING_STYLE)
    yield label(90, 27, "readings, in whole degrees")
    yield path("M320,14h28v16h-28z", BAND_STYLE)
    yield path("M320,22h28", ESTIMATE_STYLE)
    yield label(356, 27, "smoothed estimate, with its 95% band")
    yield path("M660,22h28", TRUTH_STYLE)
    yield label(696, 27, "truth")


def picture(log: Sequence[dict[str, str]], estimates: Sequence[dict[str, str]]) -> str:
    def curve(deviations: float) -> list[str]:
        return points(float(row["x1"]) + deviations * float(row["sd1"]) for row in estimates)

    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{HEIGHT}" '
        f'viewBox="0 0 {WIDTH} {HEIGHT}" font-family="sans-serif" font-size="14" fill="{INK}">',
        f'<rect width="{WIDTH}" height="{HEIGHT}" rx="6" fill="{PAPER}"/>',
        *axes(),
        *legend(),
        path("M" + " ".join(curve(1.96) + curve(-1.96)[::-1]) + "z", BAND_STYLE),
        path("".join(f"M{point}h0" for point in points(float(row["y"]) for row in log)), READING_STYLE),
        path("M" + " ".join(curve(0)), ESTIMATE_STYLE),
        path("M" + " ".join(points(float(row["truth"]) for row in log)), TRUTH_STYLE),
        "</svg>\n",
    ])


def main(qest: str, docs: Path) -> None:
    log = sample()
    (docs / "shed.csv").write_text(log)
    rows = subprocess.check_output([qest, "run", "--lag", "all", "--kind", "smoothed", "-"],
                                   input=log, text=True)
    tables = [list(csv.DictReader(text.splitlines())) for text in (log, rows)]
    (docs / "shed.svg").write_text(picture(*tables), encoding="utf-8")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(sys.argv[1], Path(sys.argv[2]))
