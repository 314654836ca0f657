"""Random numbers inside the kernels: NumPy's SFC64, one stream per replicate and purpose."""

import math
from typing import Any

import numpy as np

from abm.kernel.vectors import Vector
from ode.support.compiling import helper, inlined

EVENTS, CHOICES = 0, 1
"""The purposes: when and what happens, and to whom."""

ONE = 0x3FF << 52  # the bits of 1.0
ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of sqrt(1/2)


def sfc64(a: Any, b: Any, c: Any, counter: Any) -> tuple[Any, tuple[Any, Any, Any, Any]]:
    """Return 64 random bits and the next state, for words or vectors of words."""
    bits = a + b + counter
    rotated = (c << 24) | (c >> 40)
    return bits, (b ^ (b >> 11), c + (c << 3), rotated + bits, counter + 1)


def stream_key(seed: int, purpose: int) -> np.ndarray:
    """Hash the seed into three words, so that neighbouring seeds have nothing in common."""
    return np.random.SeedSequence(seed, spawn_key=(purpose,)).generate_state(3, np.uint64)


_sfc64 = helper(sfc64)


@inlined
def next_bits(stream: np.ndarray) -> np.uint64:
    """Advance a stream, an array of four words, and return 64 random bits."""
    bits, state = _sfc64(stream[0], stream[1], stream[2], stream[3])
    stream[0], stream[1], stream[2], stream[3] = state
    return np.uint64(bits)


@helper
def open_stream(stream: np.ndarray, key: np.ndarray, replicate: int) -> None:
    """Seed `stream` from the key and the replicate's index alone.

    SplitMix64's mixer is one-to-one, so two replicates never share a state. The counter and the
    twelve idle rounds are as in NumPy's own seeding.
    """
    for i in range(3):
        word = key[i] + np.uint64(replicate) * np.uint64(0x9E3779B97F4A7C15)
        word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        stream[i] = word ^ (word >> np.uint64(31))
    stream[3] = 1
    for _ in range(12):
        next_bits(stream)


def uniform(bits: Vector) -> Vector:
    """Turn the top 52 bits into a number strictly between 0 and 1."""
    return ((bits >> 12) | ONE).as_reals() - (1 - 2**-53)


def negative_log(x: Vector) -> Vector:
    """Return -ln(x) to a relative 2e-15. There is no vector instruction for it.

    The bits of x give e and m in x = 2**e m, with m within a factor sqrt(2) of 1, and
    ln(m) = 2 atanh((m - 1) / (m + 1)) has a short series.
    """
    shifted = x.as_words() + (ONE - ROOT_HALF)
    e = ((shifted >> 52) | (0x433 << 52)).as_reals() - (2**52 + 1023)  # 0x433 << 52 is 2.0**52
    m = ((shifted & (2**52 - 1)) + ROOT_HALF).as_reals()
    s = (m - 1) / (m + 1)
    square = s * s
    fourth = square * square
    even, odd = s.like(2 / 17), s.like(2 / 15)  # two halves, which the processor overlaps
    for n in (13, 9, 5, 1):
        even = even * fourth + 2 / n
    for n in (11, 7, 3):
        odd = odd * fourth + 2 / n
    return e * -math.log(2) - s * (even + square * odd)
