"""The occasions on which each animal is known to have been there to be caught."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cjs._basics import Ints
from cjs._data import Histories


@dataclass(frozen=True, eq=False)
class Windows:
    """An animal's first and last captures only show that it was alive, so they are left out.

    In a ``closed`` population it is there on every occasion, unless it was removed.
    """

    data: Histories
    closed: bool = False

    @cached_property
    def start(self) -> Ints:
        return np.zeros_like(self.data.first) if self.closed else self.data.first + 1

    @cached_property
    def stop(self) -> Ints:
        """One past the window's last occasion."""
        data = self.data
        return np.where(data.lost, data.last, data.seen.shape[1]) if self.closed else data.last

    def captures(self, rows: Ints, start: Ints, stop: Ints) -> Ints:
        """How often each of these animals was seen from its ``start`` to before its ``stop``."""
        return self._running[rows, stop] - self._running[rows, start]

    @cached_property
    def _running(self) -> Ints:
        rows, columns = self.data.seen.shape
        running = np.zeros((rows, columns + 1), dtype=np.int64)
        np.cumsum(self.data.seen, axis=1, out=running[:, 1:])
        return running
