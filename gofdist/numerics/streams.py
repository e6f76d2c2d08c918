"""Random streams that depend on a key and a position, and on no library's version.

The generator is xoshiro256++ (Blackman and Vigna), started through SplitMix64's mixing function.
Stored studies depend on every bit drawn here: raise VERSION with any change, and keep the old way.
"""

import hashlib
import json
import math

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Floats
from gofdist.numerics.compiled import borrowing, inlined, kernel

VERSION = 1

Words = NDArray[np.uint64]

# SplitMix64's increment and its two multipliers.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MIX = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MIX = np.uint64(0x94D049BB133111EB)


def key_of(*parts: object) -> Words:
    """Hash JSON values, such as a seed and the name of what is drawn, into a key of four words."""
    digest = hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).digest()
    return np.frombuffer(digest, dtype="<u8").astype(np.uint64)


@inlined
def _rotate(word: np.uint64, bits: int) -> np.uint64:
    return (word << np.uint64(bits)) | (word >> np.uint64(64 - bits))


@kernel
def open_stream(key: Words, position: int) -> Words:
    """The starting state, four words, of the key's stream number `position`. Draws advance it."""
    state = np.empty(4, np.uint64)
    word = np.uint64(position) * _GOLDEN
    for i in range(4):
        word += key[i] + _GOLDEN
        word = (word ^ (word >> np.uint64(30))) * _FIRST_MIX
        word = (word ^ (word >> np.uint64(27))) * _SECOND_MIX
        word ^= word >> np.uint64(31)
        state[i] = word
    return state


@inlined
def _step(a: np.uint64, b: np.uint64, c: np.uint64, d: np.uint64) -> tuple[np.uint64, ...]:
    """One step of xoshiro256++. Returns a random word, and the four words of the next state."""
    e, f = c ^ a, d ^ b
    return _rotate(a + d, 23) + a, a ^ f, b ^ e, e ^ (b << np.uint64(17)), _rotate(f, 45)


@inlined
def next_word(state: Words) -> np.uint64:
    word, state[0], state[1], state[2], state[3] = _step(state[0], state[1], state[2], state[3])
    return word


@inlined
def _fraction(word: np.uint64) -> float:
    """A word's top 52 bits, as a number strictly between 0 and 1."""
    return (np.int64(word >> np.uint64(12)) + 0.5) * 2.0**-52


@borrowing
def uniform(state: Words) -> float:
    return _fraction(next_word(state))


@borrowing
def fill_uniform_lanes(states: Words, out: Floats, n: int) -> None:
    """The next `uniform` of the streams whose states are the first `n` columns, side by side."""
    for lane in range(n):
        word, a, b, c, d = _step(states[0, lane], states[1, lane], states[2, lane], states[3, lane])
        states[0, lane], states[1, lane], states[2, lane], states[3, lane] = a, b, c, d
        out[lane] = _fraction(word)


@borrowing
def normal(state: Words) -> float:
    """A standard normal draw, by Marsaglia's polar method."""
    while True:
        x, y = 2 * uniform(state) - 1, 2 * uniform(state) - 1
        radius = x * x + y * y
        if radius < 1:
            return x * math.sqrt(-2 * math.log(radius) / radius)


@kernel
def fill_normal(key: Words, first: int, out: Floats) -> None:
    """Fill row i of `out` with standard normal draws from the key's stream `first + i`."""
    radii = np.empty(out.shape[1])
    for row in range(len(out)):
        _fill_from_stream(open_stream(key, first + row), out[row], radii)


@borrowing
def _fill_from_stream(state: Words, out: Floats, radii: Floats) -> None:
    """The same numbers as `normal` would give, in half the time: no branch is hard to foresee."""
    a, b, c, d = state[0], state[1], state[2], state[3]
    count = 0
    while count < len(out):
        first, a, b, c, d = _step(a, b, c, d)
        second, a, b, c, d = _step(a, b, c, d)
        x, y = 2 * _fraction(first) - 1, 2 * _fraction(second) - 1
        radius = x * x + y * y
        out[count], radii[count] = x, radius
        count += radius < 1
    for i in range(len(out)):
        radii[i] = -2 * math.log(radii[i]) / radii[i]
    for i in range(len(out)):
        out[i] *= math.sqrt(radii[i])


def normals(key: Words, first: int, count: int, width: int) -> Floats:
    """A new `count` x `width` array, filled as by `fill_normal`."""
    out = np.empty((count, width))
    fill_normal(key, first, out)
    return out


@borrowing
def gamma(state: Words, shape: float) -> float:
    """A gamma draw with scale 1, by Marsaglia and Tsang's method."""
    factor = 1.0
    if shape < 1:
        factor, shape = uniform(state) ** (1 / shape), shape + 1
    centre = shape - 1 / 3
    while True:
        z = normal(state)
        root = 1 + z / math.sqrt(9 * centre)
        cube = root * root * root
        if root > 0 and math.log(uniform(state)) < z * z / 2 + centre * (1 - cube + math.log(cube)):
            return factor * centre * cube


@borrowing
def binomial(state: Words, trials: float, risk: float) -> float:
    """A binomial draw: the number of `trials` uniforms that fall below the risk.

    While there are many, their median is drawn from its beta law, which settles half of them.
    """
    events = 0.0
    while trials > 40:
        lower = np.floor(trials / 2) + 1
        below = gamma(state, lower)
        median = below / (below + gamma(state, trials + 1 - lower))
        if median < risk:
            events, trials, risk = events + lower, trials - lower, (risk - median) / (1 - median)
        else:
            trials, risk = lower - 1, risk / median
    for _ in range(int(trials)):
        events += uniform(state) < risk
    return events
