"""The filters that people use by hand, each given the settings that come nearest to a record's truth.

They count time in readings. Each returns its root mean square error, as a share of the raw reading's.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
START = 50  # readings that are not scored, as in score.py


def share(squares: float, readings: Array, truth: Array) -> float:
    return float(np.sqrt(squares / np.sum((readings - truth)[START:] ** 2)))


def exponential_and_one_euro(readings: Array, truth: Array, step: float) -> tuple[float, float]:
    """The 1€ filter of Casiez, Roussel and Vogel is an exponential average whose cutoff rises with the speed.

    Cutoffs are in radians a reading. All settings run side by side, and the first slope is 0.
    """
    slopes = np.append(0, np.geomspace(0.01, 1000, 16)) / step
    slope, least, speed_gain = np.meshgrid(slopes, np.append(np.geomspace(0.002, 20, 33), 1e6),
                                           [0.003, 0.01, 0.03, 0.1, 0.3, 1], indexing="ij")
    value, speed, squares = np.full(slope.shape, readings[0]), np.zeros(slope.shape), np.zeros(slope.shape)
    for index, (reading, true) in enumerate(zip(readings, truth)):
        surprise = reading - value
        speed += speed_gain * (surprise - speed)
        value = reading - surprise / (1 + least + slope * abs(speed))
        if index >= START:
            squares += (value - true) ** 2
    return share(squares[0].min(), readings, truth), share(squares.min(), readings, truth)


def best_window(windows: Iterable[Array], readings: Array, truth: Array) -> float:
    def squares(window: Array) -> float:
        middle = slice(len(window) // 2, len(window) // 2 + len(readings))
        average = np.convolve(readings, window)[middle] / np.convolve(np.ones(len(readings)), window)[middle]
        return float(np.sum((average - truth)[START:] ** 2))

    return share(min(map(squares, windows)), readings, truth)


def centred(readings: Array, truth: Array, lag: int) -> float:
    return best_window((np.ones(2 * reach + 1) for reach in range(lag + 1)), readings, truth)


def gaussian(readings: Array, truth: Array) -> float:
    def window(width: float) -> Array:
        reach = int(4 * width) + 1
        return np.array(np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2))

    return best_window(map(window, np.geomspace(0.2, 200, 37)), readings, truth)
