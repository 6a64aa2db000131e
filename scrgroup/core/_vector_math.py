"""Arithmetic for kernels that the compiler can vectorise, as it cannot the C library's.

``exp``, ``log`` and ``log1p`` have relative errors under 1e-12.
"""

import numpy as np

from scrgroup.core._jit import inlined
from scrgroup.core._types import Floats

_LN2 = 0.6931471805599453
_TWO_52 = 4503599627370496.0
_TWO_52_BITS = 0x4330000000000000
_ONE_BITS = 0x3FF0000000000000
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


@inlined
def exp(x: float) -> float:
    """For x under 709. Below -600 it stays at exp(-600), so that products remain normal."""
    x = x if x > -600.0 else -600.0
    twos = np.floor(x * (1 / _LN2) + 0.5)
    r = x - twos * _LN2
    tail = 1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800))))
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * tail)))))
    # Adding 2**52 leaves an integer in the low bits; moved to the exponent, it is a power of two.
    bits = np.float64(twos + (_TWO_52 + 1023)).view(np.int64)
    return series * np.int64(bits << 52).view(np.float64)


@inlined
def _split(x: float) -> tuple[float, float]:
    """x as mantissa * 2**twos, with the mantissa between sqrt(1/2) and sqrt(2)."""
    bits = np.float64(x).view(np.int64) + (_ONE_BITS - _ROOT_HALF_BITS)
    twos = np.int64((bits >> 52) | _TWO_52_BITS).view(np.float64) - (_TWO_52 + 1023)
    mantissa = np.int64((bits & 0xFFFFFFFFFFFFF) + _ROOT_HALF_BITS).view(np.float64)
    return mantissa, twos if twos != 0 else 0.0  # the test stops 2**52 joining later sums


@inlined
def _log_near_one(excess: float) -> float:
    z = excess / (2 + excess)
    s = z * z
    tail = 2 / 9 + s * (2 / 11 + s * (2 / 13 + s * (2 / 15)))
    return z * (2 + s * (2 / 3 + s * (2 / 5 + s * (2 / 7 + s * tail))))


@inlined
def log(x: float) -> float:
    """For positive, normal x."""
    mantissa, twos = _split(x)
    return twos * _LN2 + _log_near_one(mantissa - 1)


@inlined
def log1p(x: float) -> float:
    mantissa, twos = _split(1 + x)
    return twos * _LN2 + _log_near_one(x if twos == 0 else mantissa - 1)


@inlined
def largest(row: Floats) -> float:
    top = row[0]
    for j in range(row.size):
        top = row[j] if row[j] > top else top
    return top


@inlined
def total_of(row: Floats) -> float:
    total = 0.0
    for j in range(row.size):
        total += row[j]
    return total


@inlined
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for j in range(first.size):
        total += first[j] * second[j]
    return total


@inlined
def fill(target: Floats, value: float) -> None:
    for j in range(target.size):
        target[j] = value


@inlined
def copy(target: Floats, row: Floats) -> None:
    for j in range(target.size):
        target[j] = row[j]


@inlined
def add_scaled(target: Floats, factor: float, row: Floats) -> None:
    for j in range(target.size):
        target[j] += factor * row[j]


@inlined
def set_product(target: Floats, factor: float, first: Floats, second: Floats) -> None:
    for j in range(target.size):
        target[j] = factor * first[j] * second[j]
