"""Counter-based random numbers: a draw is a pure function of a key and four counters.

The generator is Philox4x32-10 (Salmon, Moraes, Dror & Shaw 2011). It has no state, so any draw of
any replicate can be made at any time, in any lane, on any machine.

Normal draws are made in single precision, at a third of the cost. They have seven digits and reach
7.5 SD, beyond which a true normal falls once in 10^13 draws.
"""

import hashlib
import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array
from fwsim.numerics.compiling import inline, kernel
from fwsim.numerics.lanes import (
    WIDTH,
    Floats,
    Halves,
    Singles,
    Words,
    floats,
    from_bits,
    lane_zeros,
    lanes_of,
    low_halves,
    singles,
    sqrt,
    to_bits,
    where,
    words,
)
from fwsim.numerics.vector_math import polynomial

Key: TypeAlias = tuple[int, int]

_LOW_HALF = 0xFFFFFFFF
_SQRT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))
# Enough terms for single precision, in powers of x².
_ATANH_SERIES = tuple(2 / n for n in range(1, 11, 2))
_SIN_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(5))
_COS_SERIES = tuple((-1) ** n / math.factorial(2 * n) for n in range(5))


def stream_key(seed: int, purpose: str) -> Key:
    """Streams with different purposes are independent."""
    digest = hashlib.sha256(f"{seed}/{purpose}".encode()).digest()
    return int.from_bytes(digest[:4], "little"), int.from_bytes(digest[4:8], "little")


def replicate_generator(seed: int, purpose: str, replicate: int) -> np.random.Generator:
    """A NumPy generator that belongs to one replicate, for simulators that need no SIMD."""
    return np.random.Generator(np.random.PCG64([*stream_key(seed, purpose), replicate]))


@inline
def philox(key: Key, a: Words, b: Words, c: Words, d: Words) -> tuple[Words, Words, Words, Words]:
    """Four random 32-bit words from four 32-bit counters."""
    key0, key1 = key
    for _ in range(10):
        # The high halves hold rubbish between rounds. The CPU's multiply ignores them for free.
        left, right = (a & _LOW_HALF) * 0xD2511F53, (c & _LOW_HALF) * 0xCD9E8D57
        a, b, c, d = (right >> 32) ^ b ^ key0, right, (left >> 32) ^ d ^ key1, left
        key0 += 0x9E3779B9
        key1 += 0xBB67AE85
    return a & _LOW_HALF, b & _LOW_HALF, c & _LOW_HALF, d & _LOW_HALF


@inline
def _log_of_uniform(high: Halves, low: Halves) -> Singles:
    """The log of a 40-bit fraction: all of `high`, then the top byte of `low`."""
    uniform = singles(high >> 8) * 2.0**-24 + (singles(((high & 0xFF) << 8) | (low >> 24)) + 0.5) * 2.0**-40
    # uniform = 2^exponent × fraction, with the fraction between √½ and √2.
    exponent_bits = (to_bits(uniform) - _SQRT_HALF_BITS) & 0xFF800000
    fraction = from_bits(to_bits(uniform) - exponent_bits)
    s = (fraction - 1.0) / (fraction + 1.0)
    return singles(exponent_bits) * (math.log(2) * 2.0**-23) + s * polynomial(s * s, _ATANH_SERIES)


@inline
def normal_pair(high_word: Words, low_word: Words) -> tuple[Floats, Floats]:
    """Box–Muller on two 32-bit words: 40 bits for the radius, and 24 for the angle."""
    high, low = low_halves(high_word), low_halves(low_word)
    radius = sqrt(-2.0 * _log_of_uniform(high, low))
    # 22 bits pick an angle within ±π/4. One bit reflects it in the diagonal, one in the origin.
    angle = (singles(low & 0x3FFFFF) - (2**21 - 0.5)) * (math.pi * 2.0**-23)
    sine, cosine = angle * polynomial(angle * angle, _SIN_SERIES), polynomial(angle * angle, _COS_SERIES)
    keep = (low & (1 << 22)) == 0
    radius = from_bits(to_bits(radius) ^ ((low >> 23) << 31))
    return floats(radius * where(keep, cosine, sine)), floats(radius * where(keep, sine, cosine))


@inline
def four_normals(key: Key, a: Words, b: Words, c: Words, d: Words) -> tuple[Floats, Floats, Floats, Floats]:
    a, b, c, d = philox(key, a, b, c, d)
    return normal_pair(a, b) + normal_pair(c, d)


@kernel
def _fill_normals(key: Key, counter_array: NDArray[np.uint64], out_array: Array) -> None:
    counters, out = lanes_of(counter_array), lanes_of(out_array)
    for block in range(len(out) // 4):
        for i in range(out.shape[1]):
            draws = four_normals(key, counters[0, i], counters[1, i], counters[2, i], words(block))
            for j in range(4):
                out[4 * block + j, i] = draws[j]


def normals(key: Key, counters: tuple[NDArray[np.int64] | int, ...], count: int) -> Array:
    """`count` standard normals, on a last axis, for each triple of the broadcast counters."""
    triples = np.stack(np.broadcast_arrays(*counters))
    size = triples[0].size
    packed = lane_zeros(3, -(-size // WIDTH), dtype=np.uint64)
    packed.reshape(3, -1)[:, :size] = triples.reshape(3, -1)
    out = lane_zeros(-(-count // 4) * 4, packed.shape[1])
    _fill_normals(key, packed, out)
    return out.reshape(len(out), -1)[:count, :size].T.reshape(*triples.shape[1:], count)
