"""Arithmetic for kernels that the compiler can vectorise, as it cannot the C library's.

``exp``, ``log`` and ``log1p`` have relative errors under 1e-12. Their powers of two pass through
integers, never through the rounding of a float, so they hold however the sums are ordered.
"""

import numpy as np

from scrgroup.core._compiler import as_written, inlined
from scrgroup.core._types import Floats

_LN2 = 0.6931471805599453
_BIAS = 1023  # of a float's exponent
_ONE_BITS = 0x3FF0000000000000
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


@as_written
def exp(x: float) -> float:
    """For x under 709. Below -600, and at NaN, it is exp(-600), so that products remain normal."""
    x = x if x > -600.0 else -600.0
    twos = np.floor(x * (1 / _LN2) + 0.5)
    r = x - twos * _LN2
    s = r * r
    even = 1 + s * (1 / 2 + s * (1 / 24 + s * (1 / 720 + s * (1 / 40320 + s * (1 / 3628800)))))
    odd = 1 + s * (1 / 6 + s * (1 / 120 + s * (1 / 5040 + s * (1 / 362880))))
    # Most processors convert vectors of floats to and from 32-bit integers only.
    exponent = np.int32(twos if twos < 1023.0 else 1023.0) + _BIAS
    return (even + r * odd) * np.int64(exponent << 52).view(np.float64)


@as_written
def _split(x: float) -> tuple[float, float]:
    """x as mantissa * 2**twos, with the mantissa between sqrt(1/2) and sqrt(2)."""
    bits = np.float64(x).view(np.int64) + (_ONE_BITS - _ROOT_HALF_BITS)
    mantissa = np.int64((bits & 0xFFFFFFFFFFFFF) + _ROOT_HALF_BITS).view(np.float64)
    return mantissa, np.float64(np.int32((bits >> 52) - _BIAS))


@as_written
def _log_near_one(excess: float) -> float:
    z = excess / (2 + excess)
    s = z * z
    tail = 2 / 9 + s * (2 / 11 + s * (2 / 13 + s * (2 / 15)))
    return z * (2 + s * (2 / 3 + s * (2 / 5 + s * (2 / 7 + s * tail))))


@as_written
def log(x: float) -> float:
    """For positive, normal x."""
    mantissa, twos = _split(x)
    return twos * _LN2 + _log_near_one(mantissa - 1)


@as_written
def log1p(x: float) -> float:
    """log(1 + x), for x above -1, without losing a small x."""
    mantissa, twos = _split(1 + x)
    return twos * _LN2 + _log_near_one(x if twos == 0 else mantissa - 1)


@inlined
def _in_order(bits: np.int64) -> np.int64:
    """Between a float's bits and an integer that sorts as the float does, either way."""
    return bits ^ 0x7FFFFFFFFFFFFFFF if bits < 0 else bits


@inlined
def largest(row: Floats) -> float:
    """By integers, as a maximum of floats vectorises only if the compiler may rule out NaN."""
    top = _in_order(np.float64(row[0]).view(np.int64))
    for j in range(row.size):
        top = max(top, _in_order(np.float64(row[j]).view(np.int64)))
    return np.int64(_in_order(top)).view(np.float64)


@inlined
def total_of(row: Floats) -> float:
    """The sum of a row."""
    total = 0.0
    for j in range(row.size):
        total += row[j]
    return total


@inlined
def dot(first: Floats, second: Floats) -> float:
    """The sum of the products of two rows."""
    total = 0.0
    for j in range(first.size):
        total += first[j] * second[j]
    return total


@inlined
def fill(target: Floats, value: float) -> None:
    """``target[:] = value``"""
    for j in range(target.size):
        target[j] = value


@inlined
def copy(target: Floats, row: Floats) -> None:
    """``target[:] = row``"""
    for j in range(target.size):
        target[j] = row[j]


@inlined
def add_scaled(target: Floats, factor: float, row: Floats) -> None:
    """``target += factor * row``"""
    for j in range(target.size):
        target[j] += factor * row[j]


@inlined
def set_product(target: Floats, factor: float, first: Floats, second: Floats) -> None:
    for j in range(target.size):
        target[j] = factor * first[j] * second[j]
