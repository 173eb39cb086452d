"""Filters the paper's model with biased particle filters that qest does not offer.

The paper leaves its resampling schemes and MH proposal open. This shows how much such choices can explain.
"""

import math

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Picks = NDArray[np.int64]

RUNS, STEPS, PARTICLES = 100, 100, 100
SHAPE = (RUNS, PARTICLES)
A, B, C, D, NOISE, STEP, WALK = 0.9, 1.2, 2.2, 0.75, math.sqrt(0.5), 8, 10
DEVIATIONS = np.linspace(-38, 38, 7601)
NORMAL_CDF = np.array([math.erfc(-value / math.sqrt(2)) / 2 for value in DEVIATIONS])
EACH_RUN = np.arange(RUNS)[:, None]


def likelihood(particles: Reals, target: Reals) -> Reals:
    distance = abs(C * particles - target)
    near = np.interp((STEP / 2 - distance) / NOISE, DEVIATIONS, NORMAL_CDF)
    far = np.interp((-STEP / 2 - distance) / NOISE, DEVIATIONS, NORMAL_CDF)
    return np.asarray(near - far + 1e-300)


def metropolis(weights: Reals, random: np.random.Generator, links: int) -> Picks:
    picks = np.tile(np.arange(PARTICLES), (RUNS, 1))
    for _ in range(links):
        others = random.integers(PARTICLES, size=SHAPE)
        taken = random.random(SHAPE) * weights[EACH_RUN, picks] <= weights[EACH_RUN, others]
        picks = np.where(taken, others, picks)
    return picks


def local(weights: Reals, random: np.random.Generator) -> tuple[Picks, Reals]:
    left = np.roll(weights, 1, axis=1)
    three = left + weights + np.roll(weights, -1, axis=1)
    mark = random.random(SHAPE) * three
    return (np.arange(PARTICLES) - (mark < left) + (mark > left + weights)) % PARTICLES, three + 1e-300


def filter_error(links: int = 0, keep_weights: bool = False, input_age: int | None = None) -> float:
    """Resamples by Metropolis chains of `links`, or else locally. Moves by a random walk, or else by the
    particle's own transition, under the input of `input_age` readings ago."""
    world, random = np.random.default_rng(1), np.random.default_rng(2)
    truth, particles = world.normal(1, 0.1, (RUNS, 1)), random.normal(1, 0.1, SHAPE)
    weights, error = np.ones(SHAPE), 0.0
    inputs = np.zeros((RUNS, 1))
    for _ in range(STEPS):
        before, inputs = inputs, world.normal(size=(RUNS, 1))
        target = STEP * np.round(world.normal(C * truth + D * inputs, NOISE) / STEP) - D * inputs
        weights = weights * likelihood(particles, target)
        weights /= weights.sum(axis=1, keepdims=True)
        picks, left_over = (metropolis(weights, random, links), weights) if links else local(weights, random)
        particles, weights = particles[EACH_RUN, picks], left_over if keep_weights else np.ones(SHAPE)
        if input_age is None:
            proposals = random.normal(particles, WALK)
        else:
            proposals = random.normal(A * particles + B * (before if input_age else inputs))
        moved = random.random(SHAPE) * likelihood(particles, target) <= likelihood(proposals, target)
        particles = np.where(moved, proposals, particles)
        error += float(np.mean((np.average(particles, axis=1, weights=weights) - truth[:, 0]) ** 2))
        truth, particles = world.normal(A * truth + B * inputs), random.normal(A * particles + B * inputs)
    return error / STEPS


if __name__ == "__main__":
    for length in (1, 3, 30):
        print(f"Metropolis, chains of {length}: {filter_error(links=length):.2f}")
    print(f"local selection, weights kept: {filter_error(keep_weights=True):.2f}")
    print(f"local selection, weights dropped: {filter_error():.2f}")
    print(f"MH, with the input that led to the reading: {filter_error(links=30, input_age=1):.3f}")
    print(f"MH, with the reading's own input: {filter_error(links=30, input_age=0):.3f}")
