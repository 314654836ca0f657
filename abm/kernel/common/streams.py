"""Random numbers inside the kernels: NumPy's SFC64, one stream per replicate and purpose."""

from typing import Any

import numpy as np

from ode.compiler.kernels import helper, inlined
from ode.compiler.vector_math import ONE
from ode.compiler.vectors import Vector

State = tuple[np.uint64, np.uint64, np.uint64, np.uint64]


@inlined
def sfc64(a: Any, b: Any, c: Any, counter: Any) -> tuple[Any, tuple[Any, Any, Any, Any]]:
    """Return 64 random bits and the next state, for words or vectors of words."""
    bits = a + b + counter
    rotated = (c << 24) | (c >> 40)
    return bits, (b ^ (b >> 11), c + (c << 3), rotated + bits, counter + 1)


@inlined
def state_in(words: Any) -> State:
    """Return four words as a state. Numba may have given some of them a sign."""
    return np.uint64(words[0]), np.uint64(words[1]), np.uint64(words[2]), np.uint64(words[3])


@inlined
def bits_after(state: State) -> tuple[np.uint64, State]:
    """Return 64 random bits and the next state."""
    bits, words = sfc64(*state)
    return np.uint64(bits), state_in(words)


@inlined
def next_bits(stream: np.ndarray) -> np.uint64:
    """Advance a stream, an array of four words, and return 64 random bits."""
    bits, state = sfc64(stream[0], stream[1], stream[2], stream[3])
    stream[0], stream[1], stream[2], stream[3] = state
    return np.uint64(bits)


@inlined
def next_uniform(stream: np.ndarray) -> float:
    """Return a number from [0, 1)."""
    return np.int64(next_bits(stream) >> np.uint64(12)) * 2.0**-52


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
