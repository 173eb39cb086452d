"""Ways in which a true value may move. Each shape takes a random generator and a count, and is in steps."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Random = np.random.Generator
Shape = Callable[[Random, int], Array]


def between(random: Random, least: float, most: float) -> float:
    """A number that is as likely to be in one decade of the range as in another."""
    return float(least * (most / least) ** random.random())


def coloured(random: Random, count: int, slope: float, corner: float) -> Array:
    """Noise of deviation 1 whose power falls as frequency^-slope, for periods under `corner` readings."""
    frequencies = np.fft.rfftfreq(2 * count, 1.0)
    gain = (frequencies**2 + corner**-2.0) ** (-slope / 4)
    noise = np.fft.irfft(gain * np.fft.rfft(random.standard_normal(2 * count)))[:count]
    return np.asarray(noise / noise.std())


def lagged(drive: Array, readings: float) -> Array:
    """The response of a first-order system with a time constant of `readings`."""
    out, state = np.empty(len(drive)), float(drive[0])
    for i, value in enumerate(drive):
        state += (value - state) / readings
        out[i] = state
    return out


def plateaus(random: Random, count: int, length: float) -> Array:
    """Standard normal levels, each held for about `length` readings."""
    return random.standard_normal(count + 1)[np.cumsum(random.random(count) < 1 / length)]


def cycle(random: Random, count: int, period: float) -> Array:
    return np.asarray(np.sin(2 * np.pi * (np.arange(count) / period + random.random())))


def weather(random: Random, count: int) -> Array:
    """A daily swing, with gusts that are stronger by day."""
    day = cycle(random, count, between(random, 300, 3000))
    gusts = coloured(random, count, 1.8, 100) * 0.15 * np.exp(day)
    return np.asarray(3 * day + 2 * coloured(random, count, 3, 3000) + gusts)


def cellar(random: Random, count: int) -> Array:
    """Smooth, with hundreds or thousands of readings a cell."""
    return coloured(random, count, 5, 3000)


def seasons(random: Random, count: int) -> Array:
    """A slow, smooth cycle on a slower drift."""
    return np.asarray(cycle(random, count, between(random, 500, 3000)) + coloured(random, count, 4, 5000))


def pressure(random: Random, count: int) -> Array:
    return 3 * coloured(random, count, 2.6, 8000)


def turbulence(random: Random, count: int) -> Array:
    return 2 * coloured(random, count, 5 / 3, 1000)


def swell(random: Random, count: int) -> Array:
    """Smooth, with a few readings a cell."""
    return 5 * coloured(random, count, 5, 120)


def thermostat(random: Random, count: int) -> Array:
    return lagged(lagged(6.0 * np.sign(plateaus(random, count, 120)), 80), 10)


def door(random: Random, count: int) -> Array:
    """A slow drift, with sudden dips that fade."""
    dips = (random.random(count) < 0.003) * random.exponential(120, count)
    return coloured(random, count, 3, 4000) - lagged(lagged(dips, 30), 2)


def knocks(random: Random, count: int) -> Array:
    """A slow drift, with real spikes of a few steps that are over in a reading or two."""
    spikes = (random.random(count) < 0.01) * random.exponential(1.5, count)
    return coloured(random, count, 3, 3000) + lagged(spikes, 1.2)


def journey(random: Random, count: int) -> Array:
    """Ramps and rests by turns."""
    speed = plateaus(random, count, 200)
    return np.cumsum(lagged(between(random, 0.03, 0.5) * speed * (abs(speed) > 0.6), 6))


def setpoints(random: Random, count: int) -> Array:
    return 6 * plateaus(random, count, 150) + 0.2 * coloured(random, count, 2, 1000)


def clouds(random: Random, count: int) -> Array:
    """Sunshine: nothing by night, and smooth or ragged by day."""
    sun = np.maximum(0, cycle(random, count, between(random, 200, 1500)))
    shade = np.clip(coloured(random, count, 3, 600) + 0.4 * coloured(random, count, 2, 30), 0, 1.5)
    return np.asarray(10 * sun * (1 - shade / 2))


def moods(random: Random, count: int) -> Array:
    """A walk whose speed itself wanders over decades."""
    pace = 0.04 * np.exp(1.2 * coloured(random, count, 3, 800))
    return np.cumsum(lagged(pace * random.standard_normal(count), 3))


def tank(random: Random, count: int) -> Array:
    """Drained slowly, and refilled at once."""
    return np.asarray(-(np.cumsum(0.02 * np.exp(0.6 * coloured(random, count, 2, 300))) % 14))


def hum(random: Random, count: int) -> Array:
    return np.asarray(2 * cycle(random, count, between(random, 20, 100)) + coloured(random, count, 3, 2000))


def still(random: Random, count: int) -> Array:
    """Hardly leaves one cell."""
    return 0.35 * coloured(random, count, 2.2, 2000)


def medley(random: Random, count: int) -> Array:
    """Other shapes by turns, each starting where the last ended."""
    parts = (weather, cellar, turbulence, swell, thermostat, journey, setpoints, still)
    moves = np.array([np.diff(part(random, count + 1)) for part in parts])
    turns = random.integers(0, len(parts), count + 1)[np.cumsum(random.random(count) < 1 / 300)]
    return np.cumsum(moves[turns, np.arange(count)])


SHAPES: dict[str, Shape] = {
    shape.__name__: shape
    for shape in (weather, cellar, seasons, pressure, turbulence, swell, thermostat, door, knocks, journey,
                  setpoints, clouds, moods, tank, hum, still, medley)
}


def level(random: Random, count: int, q: float) -> Array:
    """The `level` model, at one reading a second."""
    return np.cumsum(np.sqrt(q) * random.standard_normal(count))


def trend(random: Random, count: int, q: float) -> Array:
    """The `trend` model, at one reading a second, from rest."""
    kicks, rest = np.sqrt(q) * random.standard_normal((2, count))
    return np.cumsum(np.cumsum(kicks) - kicks / 2 + rest / np.sqrt(12))
