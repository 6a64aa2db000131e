"""The sessions table of a spatial scenario: how its population changes, and the truth of that."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from scrgroup.core._errors import InputError
from scrgroup.core._settings import Settings, SettingsError


class SessionSettings(Settings):
    """From one session to the next, ``staying`` is a group's chance, and ``survival`` a member's.

    Settlers and recruits make up the density that ``trend`` or ``ratios`` states. ``detection``
    gives each later session's hazard of detection as a multiple of the first's.
    """

    count: int = Field(ge=2, le=100)
    staying: float = Field(default=1.0, ge=0, le=1)
    survival: float = Field(default=1.0, ge=0, le=1)
    recruits: Literal["vacancies", "poisson"] = "vacancies"
    trend: float | None = Field(default=None, ge=0.01, le=100)
    ratios: tuple[Annotated[float, Field(gt=0)], ...] | None = None
    change_in: Literal["members", "groups"] = "members"
    detection: tuple[Annotated[float, Field(ge=0.01, le=100)], ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.ratios is not None and self.trend is not None:
            raise InputError("give either trend or ratios")
        for name, values in (("ratios", self.ratios), ("detection", self.detection)):
            if values is not None and len(values) != self.count - 1:
                raise SettingsError(
                    (name, f"needs one for each session after the first, so {self.count - 1}")
                )
        name, other = ("survival", "groups") if self.by_members else ("staying", "members")
        if getattr(self, name) > (least := min(self._factors)) + 1e-9:
            text = (
                f"{self.change_in} cannot fall to {least:.3g} of their number if "
                f'{getattr(self, name):g} of them remain. Lower it, or set change_in = "{other}"'
            )
            raise SettingsError((name, text))
        return self

    @property
    def by_members(self) -> bool:
        return self.change_in == "members"

    @property
    def levels(self) -> dict[str, float]:
        """Each session's density over the first's, by its name."""
        later = self.ratios or [(self.trend or 1.0) ** step for step in range(1, self.count)]
        return {str(number): level for number, level in enumerate((1.0, *later), 1)}

    @property
    def detection_factors(self) -> list[float]:
        return [1.0, *(self.detection or [1.0] * (self.count - 1))]

    @property
    def _factors(self) -> list[float]:
        return [after / before for before, after in pairwise(self.levels.values())]

    @property
    def keeps_sizes(self) -> bool:
        """Whether groups have the aggregation's sizes in every session."""
        steady = not self.by_members or self.level(None) is not None
        return steady and (self.recruits == "vacancies" or self.survival == 1 or not self.staying)

    def enlarging(self) -> Iterator[tuple[str, str]]:
        """The settings by which a group may outgrow its first size, each with its alternative."""
        if self.recruits == "poisson":
            yield "recruits", "vacancies"
        if self.by_members and max(self._factors) > 1:
            yield "change_in", "groups"

    def for_solitary(self) -> dict[str, Any]:
        """The changes that give lone animals the same turnover and densities."""
        changes: dict[str, Any] = dict(self.enlarging())
        if "change_in" in changes:
            changes |= {"staying": self.staying * self.survival, "survival": 1.0}
        return {f"sessions.{name}": value for name, value in changes.items()}

    def level(self, session: Any) -> float | None:
        """That of a session, or with None that of them all, if they have one."""
        if session is None:
            return 1.0 if {*self.levels.values()} == {1.0} else None
        return self.levels.get(str(session))

    def change(self, parameter: str, at: Mapping[str, Any]) -> float | None:
        """The true D_ratio or D_trend."""
        if parameter == "D_trend":
            first, *others = self._factors
            return first if not at and all(math.isclose(first, f) for f in others) else None
        if at.keys() != {"session", "against"}:
            return None
        own, other = self.level(at["session"]), self.level(at["against"])
        return own / other if own and other else None
