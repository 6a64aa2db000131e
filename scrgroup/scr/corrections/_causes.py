"""Three causes of histories that look alike, told apart and put in words."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from scrgroup.core._fit import HypothesisTest
from scrgroup.core._metrics import TEST_LEVEL
from scrgroup.core._progress import doing
from scrgroup.scr._data import SpatialData
from scrgroup.scr.corrections._association import Association, Fitted
from scrgroup.scr.corrections._together import Company, company
from scrgroup.scr.corrections._uneven_detectors import unevenness
from scrgroup.scr.likelihood._model import SpatialModel


@dataclass(frozen=True, eq=False)
class Causes:
    """``tests`` are by name. ``labelled`` is whether any two animals have one label."""

    found: Fitted
    labelled: bool
    simulations: int = 0
    tests: dict[str, HypothesisTest] = field(default_factory=dict)
    company: Company | None = None

    @classmethod
    @doing("Testing whether animals are independent")
    def of(
        cls,
        model: SpatialModel,
        association: Association,
        found: Fitted,
        simulations: int,
        rng: np.random.Generator,
    ) -> Self:
        if not (simulations and association.sessions):
            return cls(found, _has_labelled_groups(model.data))
        results = dict(
            zip(("independence", "clustering"), association.test(simulations, rng), strict=True)
        )
        if together := company(model.data.sessions, simulations, rng):
            results["together"] = float(together.pairs), together.p_value
        if not model.has_effects:
            results["detectors"] = unevenness(association, found.chances, simulations, rng)
        tests: dict[str, HypothesisTest] = {
            name: HypothesisTest(test=name, statistic=results[name][0], p_value=results[name][1])
            for name in ("independence", "together", "clustering", "detectors")
            if name in results
        }
        return cls(found, _has_labelled_groups(model.data), simulations, tests, together)

    def shows(self, name: str) -> bool:
        return name in self.tests and self.tests[name].p_value <= TEST_LEVEL

    @property
    def _can_reject(self) -> bool:
        return bool(self.tests) and 1 / (1 + self.simulations) <= TEST_LEVEL

    @property
    def are_groups(self) -> bool:
        """Shared ranges alone may be the doing of habitat."""
        return self.labelled or self.shows("together")

    @property
    def facts(self) -> dict[str, Any]:
        expected = {"together_expected": self.company.expected} if self.company else {}
        return {"are_groups": self.are_groups, **expected}

    def _p(self, name: str) -> str:
        value = self.tests[name].p_value
        least = value * (1 + self.simulations) < 1.5
        return f"p = {value:.2g}" + (
            f", the least that {self.simulations} simulations can give" * least
        )

    def summary(self) -> str:
        found = self.found
        if not found.groupmates:
            return "pairwise: the histories show no sign that animals share their centres."
        evidence = ""
        if self._can_reject:
            how = "seldom" if self.shows("independence") else "often"
            evidence = (
                f" Independent animals would {how} look so alike ({self._p('independence')})."
            )
        if self.are_groups:
            return (
                f"pairwise: a typical animal seems to have {found.groupmates:.2g} groupmates, seen "
                f"or not, with a cohesion of {found.cohesion:.2f}.{evidence} Uneven density that "
                "the model omits within a session also counts as groupmates, and members whose "
                "centres lie well apart count only in part."
            )
        return (
            f"pairwise: the histories are as alike as if a typical animal shared its centre with "
            f"{found.groupmates:.2g} others.{evidence} The intervals allow for that, whatever its "
            "cause."
        )

    def readings(self) -> Iterator[str]:
        """What each test says, and what to fit next."""
        if not self._can_reject:
            return
        if self.company is None:
            yield "together: these data do not say whether animals were detected at the same time."
        else:
            seen = (
                f"{self.company.pairs} pair(s) were at one detector on one occasion, against "
                f"{self.company.expected:.1f} by chance; {self._p('together')}"
            )
            yield (
                f"together: animals travel together ({seen}). One animal under two names, as with "
                "left and right flanks, would show here too."
                if self.shows("together")
                else f"together: there is no sign that animals travel together ({seen})."
            )
        if self.shows("clustering") and not self.are_groups:
            doubt = " Detectors that differ can give this result too." * self.shows("detectors")
            yield (
                f"clustering: activity centres cluster ({self._p('clustering')}). One survey "
                "cannot say whether habitat or social life did that. If you have a habitat "
                f"covariate, try it in the model of D.{doubt}"
            )
        if self.shows("detectors"):
            remedy = "" if self.are_groups else ", or (1 | detector)"
            yield (
                f"detectors: unrelated animals favour the same detectors ({self._p('detectors')}), "
                f"so those differ in ways that the model omits. Try a detector covariate{remedy}."
            )


def _has_labelled_groups(data: SpatialData) -> bool:
    labels = ([label for label in s.groups if label is not None] for s in data.sessions)
    return any(len(set(own)) < len(own) for own in labels)
