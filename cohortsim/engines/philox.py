"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), and its words as uniforms and budgets.

Every stored seed depends on this file giving the same numbers for ever.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from cohortsim.support.arrays import Floats
from cohortsim.support.jit import compiled_in_place, inlined

_LOW, _HALF = np.uint64(0xFFFFFFFF), np.uint64(32)
_MULTIPLIERS = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_KEY_STEPS = np.uint64(0x9E3779B9), np.uint64(0xBB67AE85)

_ONE = np.uint64(0x3FF0000000000000)
_ROOT_HALF = np.uint64(0x3FE6A09E667F3BCD)
_TWO_TO_52 = np.uint64(0x4330000000000000)
_MANTISSA, _MANTISSA_BITS = np.uint64(2**52 - 1), np.uint64(52)
_LOG_2 = 0.6931471805599453


@intrinsic  # type: ignore[untyped-decorator]
def _reinterpreted(context: Any, value: Any) -> Any:
    """A float's bits as an integer, or the reverse."""
    if value == types.float64:
        result = types.uint64
    else:
        result = types.float64

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(result))

    return result(value), generate


@inlined
def philox(c0: Any, c1: Any, c2: Any, c3: Any, key: Any) -> tuple[Any, Any, Any, Any]:
    """Four 32-bit words from a counter of four and a 64-bit key, all held in uint64."""
    k0, k1 = key & _LOW, key >> _HALF
    for _ in range(10):
        first, second = _MULTIPLIERS[0] * (c0 & _LOW), _MULTIPLIERS[1] * (c2 & _LOW)
        c0, c1, c2, c3 = (second >> _HALF) ^ c1 ^ k0, second, (first >> _HALF) ^ c3 ^ k1, first
        k0, k1 = k0 + _KEY_STEPS[0], k1 + _KEY_STEPS[1]
    return c0 & _LOW, c1 & _LOW, c2 & _LOW, c3 & _LOW


@inlined
def _uniform(high: Any, low: Any) -> float:
    """The middle of one of 2^52 equal parts of (0, 1): never 0 or 1."""
    bits = ((high << _HALF) | low) >> np.uint64(12)
    return _reinterpreted(bits | _ONE) - (1 - 2.0**-53)


@inlined
def _uniform_pair(key: Any, pair: int, replicate: int, occurrence: int) -> tuple[float, float]:
    """The draws of two women, numbers 2 x `pair` and the next, from one call of Philox."""
    counter = np.uint64(pair)
    words = philox(counter, counter >> _HALF, np.uint64(replicate), np.uint64(occurrence), key)
    return _uniform(words[0], words[1]), _uniform(words[2], words[3])


@inlined
def _minus_log(u: float) -> float:
    """-log u to a few units in the last place, without the branches that stop vectorising.

    u = m 2^k with m near 1, and log m = 2 atanh(s) with s = (m - 1) / (m + 1).
    """
    bits = _reinterpreted(u) + (_ONE - _ROOT_HALF)
    k = _reinterpreted((bits >> _MANTISSA_BITS) | _TWO_TO_52) - (2.0**52 + 1023)
    m = _reinterpreted((bits & _MANTISSA) + _ROOT_HALF)
    s = (m - 1) / (m + 1)
    z = s * s
    zz = z * z
    even = 2 / 3 + zz * (2 / 7 + zz * (2 / 11 + zz * (2 / 15 + zz * (2 / 19))))
    odd = 2 / 5 + zz * (2 / 9 + zz * (2 / 13 + zz * (2 / 17)))
    return -(k * _LOG_2 + (2 * s + s * z * (even + z * odd)))


@compiled_in_place
def one_uniform(key: Any, woman: int, replicate: int, occurrence: int) -> float:
    """One woman's uniform draw for an occurrence, from the stream `key`."""
    even, odd = _uniform_pair(key, woman >> 1, replicate, occurrence)
    if woman & 1:
        return odd
    return even


@compiled_in_place
def one_budget(key: Any, woman: int, replicate: int, occurrence: int) -> float:
    """The same draw as a unit exponential: her budget of cumulative hazard."""
    return _minus_log(one_uniform(key, woman, replicate, occurrence))


@compiled_in_place
def fill_uniforms(out: Floats, key: Any, first_woman: int, replicate: int) -> None:
    """Fill `out` with the first draw of each of `len(out)` women, from `first_woman` on."""
    if not len(out):
        return
    first_time = int(np.intp(0))  # A plain 0 would compile the callee once more.
    out[0] = one_uniform(key, first_woman, replicate, first_time)
    out[-1] = one_uniform(key, first_woman + len(out) - 1, replicate, first_time)
    paired, first_pair = out[first_woman & 1 :], (first_woman + 1) >> 1
    for pair in range(len(paired) >> 1):
        paired[2 * pair], paired[2 * pair + 1] = _uniform_pair(key, first_pair + pair, replicate, 0)


@compiled_in_place
def fill_budgets(out: Floats, key: Any, first_woman: int, replicate: int) -> None:
    """Fill `out` as `fill_uniforms` does, with unit exponentials."""
    fill_uniforms(out, key, first_woman, replicate)
    for index in range(len(out)):
        out[index] = _minus_log(out[index])
