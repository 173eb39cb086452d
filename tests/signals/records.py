"""Seeded records with a known truth: shapes through plain sensors, awkward sensors, and exact models.

The constants of `kind: auto` were searched on these, with seeds under 100. Tests and tables use others.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from shapes import (
    SHAPES, Array, Random, between, coloured, cycle, level, plateaus, pressure, seasons, swell, trend,
    weather,
)

COUNT = 2500


@dataclass
class Record:
    readings: Array
    truth: Array
    start: int = 50  # the first reading that is scored
    seconds: Array | None = None  # or one reading a second

    @property
    def times(self) -> Array:
        return np.arange(float(len(self.truth))) if self.seconds is None else self.seconds


def seeded(seed: int, name: str) -> Random:
    return np.random.default_rng([seed, *name.encode()])


def sensed(random: Random, truth: Array, noise: float | Array, step: float) -> Array:
    """What a sensor with this noise reads. A step of 0 is no grid."""
    values = random.normal(truth, noise)
    return np.asarray(step * np.round(values / step) if step else values)


# The least and most noise, and the step.
FORMS = {"quiet": (1e-3, 1e-2, 1), "flickering": (0.02, 0.15, 1), "noisy": (0.15, 0.7, 1),
         "fine": (0.15, 0.7, 0.05)}


def plain(seed: int, shape: str, form: str) -> Record:
    """A shape of any size, with a little jitter of its own that is no fault of the sensor."""
    random = seeded(seed, shape + form)
    truth = random.uniform(20, 60) + between(random, 0.5, 2) * SHAPES[shape](random, COUNT)
    truth += between(random, 0.005, 0.08) * coloured(random, COUNT, 1, 20)
    least, most, step = FORMS[form]
    return Record(sensed(random, truth, between(random, least, most), step), truth)


def opening(seed: int, shape: str, form: str) -> Record:
    """The first readings of a stream, which may begin at rest or in full flight."""
    random = seeded(seed, "opening" + shape + form)
    truth = random.uniform(20, 60) + between(random, 1, 30) * SHAPES[shape](random, 1000)[500:520]
    least, most, step = FORMS[form]
    return Record(sensed(random, truth, between(random, least, most), step), truth, 0)


def noise_rises(random: Random) -> Record:
    truth = 30 * coloured(random, COUNT, 3, 2000)
    return Record(sensed(random, truth, np.where(np.arange(COUNT) < 800, 1.0, 100), 1), truth, 900)


def noise_falls(random: Random) -> Record:
    truth = 60 * coloured(random, COUNT, 3, 600)
    return Record(sensed(random, truth, np.where(np.arange(COUNT) < 800, 100, 1.0), 1), truth, 1000)


def noise_wakes(random: Random) -> Record:
    """Noise begins after a long run of equal readings."""
    truth, noise = np.full(4200, random.uniform(19.6, 20.4)), between(random, 0.7, 3)
    return Record(sensed(random, truth, noise * (np.arange(4200) >= 4000), 1), truth, 4030)


def no_grid(random: Random) -> Record:
    truth = 1e-3 * weather(random, COUNT)
    return Record(sensed(random, truth, 4e-4, 0), truth, 20)


def loud(random: Random) -> Record:
    """Noise of a thousand steps."""
    truth = 1500 * pressure(random, COUNT)
    return Record(sensed(random, truth, 1000, 1), truth, 20)


def crisp(random: Random) -> Record:
    """Rough, with moves far over the noise: there is nothing to gain, and much to lose."""
    truth = between(random, 30, 300) * coloured(random, COUNT, 2, 1000)
    return Record(sensed(random, truth, 3, 1), truth)


def sweep(random: Random) -> Record:
    """Smooth, with many steps a reading."""
    truth = between(random, 20, 500) * swell(random, COUNT)
    return Record(sensed(random, truth, 2, 1), truth)


def ragged_times(random: Random) -> Record:
    """Gaps from nothing to hundreds of times the usual."""
    ticks = np.cumsum(np.round(np.exp(random.normal(1, 1.3, COUNT)))).astype(int)
    truth = 4 * coloured(random, ticks[-1] + 1, 3, 6000)[ticks]
    return Record(sensed(random, truth, 0.3, 1), truth, seconds=ticks.astype(float))


def repeater(random: Random) -> Record:
    """Each reading of a slow, noisy signal arrives twice."""
    truth = 10 * seasons(random, COUNT // 2)
    readings = sensed(random, truth, between(random, 0.7, 3), 1)
    ticks = np.arange(COUNT)
    return Record(readings[ticks // 2], truth[ticks // 2], 200, 30.0 * (ticks // 2) + 0.05 * (ticks % 2))


def appliance(random: Random) -> Record:
    """A load that switches between a few powers, at times for a single reading."""
    truth = np.array([3.0, 3, 60, 90, 400, 2000])[random.integers(0, 6, COUNT)]
    truth = truth[np.cumsum(random.random(COUNT) < 0.04)] + 0.3 * coloured(random, COUNT, 2, 50)
    return Record(sensed(random, truth, 1, 1), truth)


def churn(random: Random) -> Record:
    """A machine whose load dips or peaks at any reading, by more in some spells, and surges now and then.
    Little tells such changes from noise, so the estimate may be further out than the reading."""
    spells = np.cumsum(random.random(COUNT) < 1 / 300)
    load = np.exp(random.uniform(-0.3, 1.5, COUNT + 1))[spells]
    lopsided = random.choice([-1, 1], COUNT + 1)[spells] * (random.gamma(2, 1 / 2, COUNT) - 1)
    truth = load * (1 + between(random, 0.25, 0.5) * lopsided)
    for start in range(random.integers(20, 100), COUNT, random.integers(60, 300)):
        truth[start:start + random.integers(2, 6)] += random.uniform(15, 60)
    return Record(sensed(random, truth, random.choice([0.01, 0.3]), 1), truth)


def valve(random: Random) -> Record:
    """A flow that is let through for two to five readings at a time."""
    truth = 5 + 0.5 * coloured(random, COUNT, 3, 2000)
    size = between(random, 30, 1000)
    for start in range(60, COUNT - 60, 110):
        opened = start + random.integers(0, 60)
        truth[opened:opened + random.integers(2, 6)] += size
    return Record(sensed(random, truth, between(random, 0.3, 2), 1), truth)


def batches(random: Random) -> Record:
    """A hopper's weight, which is constant between large changes."""
    truth = 1000 + between(random, 30, 500) * plateaus(random, COUNT, 200)
    return Record(sensed(random, truth, between(random, 0.3, 2), 1), truth)


def spikes(random: Random) -> Record:
    """One reading in a hundred is wild."""
    truth = weather(random, COUNT)
    wild = (random.random(COUNT) < 0.01) * random.normal(0, 30, COUNT)
    return Record(sensed(random, truth + wild, 0.3, 0.1), truth, 800)


def bad_contact(random: Random) -> Record:
    """Many readings are lost to a rail, or land anywhere."""
    truth = 300 + weather(random, COUNT)
    false = np.where(random.random(COUNT) < 0.5, 511, random.uniform(0, 511, COUNT))
    lost = (random.random(COUNT) < between(random, 0.03, 0.12)) & (np.arange(COUNT) > 10)
    return Record(sensed(random, np.where(lost, false, truth), 0.5 * ~lost, 1), truth)


def heavy_tails(random: Random) -> Record:
    """Noise from Student's t, with four degrees of freedom."""
    truth = pressure(random, COUNT)
    return Record(sensed(random, truth + 0.3 * random.standard_t(4, COUNT), 0, 0.1), truth)


def shot_noise(random: Random) -> Record:
    """Counts of events, whose noise grows with their rate."""
    truth = np.exp(4 + 1.5 * coloured(random, COUNT, 4, 1500))
    return Record(random.poisson(truth).astype(float), truth)


def gain_noise(random: Random) -> Record:
    """A flow that swells from nothing over four decades, with noise in proportion to it."""
    swing = np.maximum(0, cycle(random, COUNT, between(random, 600, 2000))) ** 2
    surges = coloured(random, COUNT, random.uniform(3, 5), between(random, 30, 150))
    truth = 1e4 * swing * np.exp(0.6 * surges)
    return Record(sensed(random, truth, between(random, 0.003, 0.02) * truth, 1), truth)


AWKWARD: dict[str, Callable[[Random], Record]] = {
    make.__name__: make
    for make in (noise_rises, noise_falls, noise_wakes, no_grid, loud, crisp, sweep, ragged_times, repeater,
                 appliance, churn, valve, batches, spikes, bad_contact, heavy_tails, shot_noise, gain_noise)
}


def awkward(seed: int, name: str) -> Record:
    return AWKWARD[name](seeded(seed, name))


@dataclass(frozen=True)
class Model:
    """A model that `gsf` can be given, with a step of 1."""

    kind: str
    q: float
    noise: float
    count: int  # enough for the filter to settle in the first quarter

    def record(self, seed: int) -> Record:
        random = seeded(seed, repr(self))
        move = level if self.kind == "level" else trend
        truth = random.uniform(20, 60) + move(random, self.count, self.q)
        return Record(sensed(random, truth, self.noise, 1), truth, self.count // 4)


def models() -> Iterator[Model]:
    """From two readings a cell to hundreds, quiet and noisy."""
    for kind, q, count in (("level", 0.3, 3000), ("level", 0.03, 3000), ("level", 3e-3, 6000),
                           ("level", 3e-4, 12000), ("level", 1e-4, 16000), ("trend", 1e-4, 3000),
                           ("trend", 1e-6, 6000), ("trend", 1e-7, 8000), ("trend", 1e-8, 12000)):
        for noise in 0.02, 0.1, 0.3, 1:
            yield Model(kind, q, noise, count if noise > 0.05 else 2 * count)
