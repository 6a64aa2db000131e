"""What a field worker has, and the truth that a simulation keeps beside it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class ColumnUse:
    """What a reader did with a column of a file: a role such as "animal", or else "unused"."""

    file: str
    column: str
    role: str
    detail: str = ""


class Data(ABC):
    """Observations, from a file reader or a simulator. They hold nothing that was not seen."""

    engine: ClassVar[str]

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Counts that characterise the data, ready for JSON."""

    @abstractmethod
    def summary(self) -> str:
        """The same in words."""

    def figures(self) -> dict[str, "Figure"]:
        """Pictures of the data as they stand, by name."""
        return {}


@dataclass(frozen=True, eq=False)
class Simulation:
    """One simulated data set. Estimators are handed ``data`` alone.

    ``truth`` holds the true parameter values, and ``population`` one column for each hidden
    attribute of every animal, seen or not. A value that differs between replicates, such as a
    random effect, goes into ``truth`` under the label of its estimate.
    """

    data: Data
    truth: Mapping[str, float]
    population: Mapping[str, Any]
