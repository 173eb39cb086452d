"""qest plot. Pictures are read back through their own axes, and compared with the numbers of qest run."""

import fcntl
import math
import os
import pty
import re
import struct
import subprocess
import termios
from contextlib import suppress
from pathlib import Path
from statistics import NormalDist
from xml.etree import ElementTree

import pytest

from harness import BUILD, MODELS, TIMEOUT, Daemon, environment, qest, qest_rows, staircase

Points = list[tuple[float, float]]
VALUES = [20, 20, 21, 21, "nan", 21, 22, 21, 22, 23]
READINGS = "time,y\n" + "".join(f"{i},{y}\n" for i, y in enumerate(VALUES))
ROOM = ("-c", MODELS, "-m", "room", "-")


class Picture:
    """One panel of an SVG."""

    def __init__(self, svg: str, panel: int = 0) -> None:
        self.root = ElementTree.fromstring(svg)
        self.panel = self.root.findall("{*}g")[panel]

    def value(self, axis: str, pixel: str) -> float:
        ticks = self.panel.findall(f"*[@class='{axis}']")
        (start, first), (end, last) = [
            (float(tick.attrib["y" if axis == "up" else "x"]), float(tick.text or ""))
            for tick in (ticks[0], ticks[-1])
        ]
        return first + (float(pixel) - start) * (last - first) / (end - start)

    def paths(self, kind: str) -> list[Points]:
        return [
            [(self.value("across", x), self.value("up", y))
             for x, y in re.findall(r"[ML](\S+) ([\d.]+)", path.attrib["d"])]
            for path in self.panel.findall(f"*[@class='{kind}']")
        ]

    def cells(self) -> list[float]:
        """The low and high end of each."""
        data = "".join(path.attrib["d"] for path in self.panel.findall("*[@class='cells']"))
        boxes = re.findall(r" ([\d.]+)H[\d.]+V([\d.]+)", data)
        return [self.value("up", end) for ends in boxes for end in ends]


def heights(points: Points) -> list[float]:
    return [y for _, y in points]


def test_curves_bands_and_cells_are_where_run_puts_them() -> None:
    picture = Picture(qest("plot", *ROOM, stdin=READINGS).stdout)
    curves, bands = picture.paths("curve"), picture.paths("band")
    for kind, curve, band in zip(("filtered", "smoothed"), curves, bands, strict=True):
        rows = qest_rows("run", *ROOM, "--kind", kind, stdin=READINGS)
        assert [x for x, _ in curve] == pytest.approx(range(10), abs=0.01)
        assert heights(curve) == pytest.approx([float(row["x1"]) for row in rows], abs=0.005)
        edges = [
            float(row["x1"]) + side * 1.96 * float(row["sd1"]) for side in (-1, 1) for row in rows[::-side]
        ]
        assert heights(band) == pytest.approx(edges, abs=0.005)
    cells = [y + side for y in (20, 20, 21, 21, 21, 22, 21, 22, 23) for side in (-0.5, 0.5)]
    assert picture.cells() == pytest.approx(cells, abs=0.005)
    assert [round(x) for x, _ in picture.paths("missing")[0]] == [4]


def test_cells_are_in_the_units_of_the_state_or_left_out(tmp_path: Path) -> None:
    config = tmp_path / "qest.yaml"
    config.write_text("models: {m: {A: 1, C: -2, Q: 1, R: 0.1, x0: 0, P0: 9, quantizer: {step: 4}}}")
    svg = qest("plot", "-c", config, "-", stdin="y\n4\n").stdout
    assert Picture(svg).cells() == pytest.approx([-3, -1], abs=0.01)
    for model, state, note in (("plant", 1, "D u"), ("climb", 2, "alone")):
        readings = qest("simulate", "-c", MODELS, "-m", model).stdout
        svg = qest("plot", "-c", MODELS, "--state", state, "-", stdin=readings).stdout
        assert note in svg and not Picture(svg).cells()


def test_thinning_keeps_a_spike_and_an_outlier(tmp_path: Path) -> None:
    config = tmp_path / "qest.yaml"
    config.write_text("models: {m: {kind: level, q: 1, R: 0.01, quantizer: {step: 1}, outliers: {sigma: 6}}}")
    readings = "time,y\n" + "".join(f"{i},{ {12345: 4, 30001: 900}.get(i, 0)}\n" for i in range(50000))
    picture = Picture(qest("plot", "-c", config, "--width", 400, "-", stdin=readings).stdout)
    curve = picture.paths("curve")[0]
    assert 200 <= len(curve) <= 800
    peak = max(curve, key=lambda point: point[1])
    assert peak == (pytest.approx(12345, abs=250), pytest.approx(3.7, abs=0.3))
    assert [x for x, _ in picture.paths("outliers")[0]] == [pytest.approx(30001, abs=250)]


def test_densities_match_the_exact_posterior() -> None:
    estimators = [word for name in ("gsf", "grid", "pf") for word in ("--estimator", name)]
    model = ("-c", MODELS, "-m", "switch")
    svg = qest("plot", *model, "--density", 1, *estimators, "-", stdin="y\n1\n1\n").stdout
    curves = Picture(svg).paths("curve")
    for curve, tolerance in zip(curves, (0.02, 0.02, 0.15), strict=True):
        exact = [2 * NormalDist().pdf(x) * NormalDist(0, math.sqrt(0.5)).cdf(x) for x, _ in curve]
        assert heights(curve) == pytest.approx(exact, abs=tolerance)
    assert len(Picture(svg, 1).paths("curve")) == 3


def test_history_draws_the_same_picture_as_the_file(tmp_path: Path) -> None:
    name, part = "room <b>&\"é\uffff", ("--from", 2, "--until", 8)
    with Daemon(MODELS, "--state-dir", tmp_path / "state") as daemon:
        lines = READINGS.splitlines(keepends=True)
        for some in (lines[1:6], lines[6:]):  # the first flush leaves rows that are superseded
            daemon.qest("send", "--stream", name, "-", stdin="".join(lines[:1] + some))
            daemon.qest("flush", name)
        daemon.qest("plot", "--history", name, *part, "-o", tmp_path / "history.svg")
        assert "room.none" in daemon.qest("plot", "--history", "room.none", status=1).stderr
    svg = (tmp_path / "history.svg").read_text()
    assert svg == qest("plot", "-c", MODELS, "--stream", name, *part, "-", stdin=READINGS).stdout
    assert Picture(svg).root.findtext("{*}title") == name.replace("\uffff", "\ufffd")
    assert len(Picture(svg).paths("curve")[0]) == 8


@pytest.mark.parametrize("fit", [["--fit"], []], ids=["fitted", "auto"])
def test_a_stream_is_chosen_from_a_pipe(fit: list[str]) -> None:
    readings = qest("simulate", "-c", MODELS, "-m", "room", "--streams", 2, "-n", 200).stdout
    rows = qest_rows("run", *fit, "--kind", "filtered", "-", stdin=readings)
    curve = Picture(qest("plot", *fit, "--stream", "room.2", "-", stdin=readings).stdout).paths("curve")[0]
    means = [float(row["x1"]) for row in rows if row["stream"] == "room.2"]
    assert heights(curve) == pytest.approx(means, abs=0.005)
    assert "drawing 'room.1'" in qest("plot", *ROOM, stdin=readings).stderr


@pytest.mark.parametrize("no_color", ["", "1"])
def test_a_terminal_gets_text_that_fits(no_color: str) -> None:
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 70, 0, 0))
    with subprocess.Popen(
        [BUILD / "qest", "plot", *ROOM],
        stdin=subprocess.PIPE, stdout=terminal, env=environment({"NO_COLOR": no_color, "TERM": "xterm"}),
    ) as plot:
        os.close(terminal)
        assert plot.stdin
        plot.stdin.write(READINGS.encode())
        plot.stdin.close()
        shown = b""
        with suppress(OSError):  # how a terminal ends
            while more := os.read(screen, 4096):
                shown += more
        os.close(screen)
        assert plot.wait(TIMEOUT) == 0
    assert (b"\033" in shown) == (not no_color)
    lines = re.sub(r"\033\[[\d;]*m", "", shown.decode()).splitlines()
    assert len(lines) < 24 and max(map(len, lines)) == 70
    piped = qest("plot", *ROOM, "--format", "text", "--width", 70, "--height", 23, stdin=READINGS)
    assert lines == piped.stdout.splitlines()
    dots = [[match.start() for match in re.finditer("[\u2801-\u28ff]", line)] for line in lines[2:9]]
    filled = [row for row in dots if row]
    assert min(filled[0]) > 50 and max(filled[-1]) < 30  # it rises


@pytest.mark.parametrize("arguments, status, message", [
    (("--history", "room"), 2, "either a FILE or --history"),
    (("--estimator", "kf", "--estimator", "ep"), 2, "only with --density"),
    (("-o", "plot.png"), 2, "writes SVG"),
    (("--from", 5, "--to", 4), 2, "ends before it starts"),
    (("--state", 2), 1, "has only 1"),
    (("--density", 11), 1, "no reading 11"),
    (("--from", 11), 1, "no readings"),
    (("-o", "/dev/full"), 1, "cannot write /dev/full"),
])
def test_mistakes_are_explained(arguments: tuple[str | int, ...], status: int, message: str) -> None:
    result = qest("plot", *ROOM, *arguments, stdin=READINGS, status=status)
    assert message in result.stderr and not result.stdout


def test_cells_are_as_wide_as_the_learned_step(tmp_path: Path) -> None:
    values = staircase(300)
    readings = "time,y\n" + "".join(f"{i},{y}\n" for i, y in enumerate(values))
    with Daemon(None, "--state-dir", tmp_path) as daemon:
        daemon.send("room", values)
        stored = daemon.qest("plot", "--history", "room", "--from", 300).stdout
    for svg in (stored, qest("plot", "--from", 300, "-", stdin=readings).stdout):
        assert sorted(Picture(svg).cells()) == pytest.approx([values[-1] - 0.5, values[-1] + 0.5], abs=0.02)
    assert Picture(qest("plot", "--density", 200, "-", stdin=readings).stdout).paths("curve")
