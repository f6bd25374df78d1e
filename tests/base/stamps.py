"""Time stamps as amplifiers and sound cards give them."""

import numpy as np


def late(rng, n):
    """Delays of 2 ms on average, and 1% stalls of up to 50 ms."""
    return rng.exponential(0.002, n) + (rng.random(n) < 0.01) * rng.uniform(0, 0.05, n)


def symmetric(rng, n):
    return rng.normal(0, 0.001, n)


def punctual(rng, n):
    return np.zeros(n)


def stamp(times, sfreq, delays, rng, chunk=0.02):
    """Stamp each chunk once, and date its samples back at the nominal rate as LSL does."""
    size = max(round(chunk * sfreq), 1)
    index = np.arange(len(times))
    last = np.minimum(index // size * size + size - 1, len(times) - 1)
    return times[last] + delays(rng, len(times) // size + 1)[index // size] - (last - index) / sfreq
