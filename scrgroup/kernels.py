"""Compile loops with numba, under scrgroup's cache and its check of the arithmetic.

A kernel cannot allocate, so it works on rows that it is handed, with the loops here.
"""

from scrgroup.core._jit import helper, inlined, kernel
from scrgroup.core._vector_math import add_scaled, copy, dot, exp, fill, log, log1p, total_of

__all__ = [
    "add_scaled",
    "copy",
    "dot",
    "exp",
    "fill",
    "helper",
    "inlined",
    "kernel",
    "log",
    "log1p",
    "total_of",
]
