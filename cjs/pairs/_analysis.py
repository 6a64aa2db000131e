"""The whole analysis of mated pairs: four models of sex, two correlations, corrected intervals."""

import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cjs._data import Histories, as_histories
from cjs._fitting import compare
from cjs.models._estimates import estimate_of
from cjs.models._nesting import likelihood_ratio
from cjs.models._result import ModelFit
from cjs.models._solve import Solution, solve
from cjs.models._specification import specify
from cjs.pairs._estimator import PairCorrelations
from cjs.pairs._mates import sexed_pairs
from scrgroup import Estimate, Fit, HypothesisTest, ModelComparison, ScrgroupWarning
from scrgroup.engine import Narrative, announce, paragraphs, seeded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SEX_MODELS = ("phi ~ 1; p ~ 1", "phi ~ sex; p ~ 1", "phi ~ 1; p ~ sex", "phi ~ sex; p ~ sex")
_CORRELATIONS = {
    "gamma": "The correlation of mates' survival",
    "rho": "The correlation of mates' recapture",
}
_NOTES = (
    "gamma is the correlation of mates' survival, and rho that of their recapture. The conditional "
    "estimates are Draghici's, with bootstrap intervals. The likelihood uses more of the data: "
    "prefer it. Both take the rates as constant over time.",
    "Report the cluster intervals. Those named correlation multiply a variance that is pooled over "
    "the sexes by 2 to the power of the conditional estimate.",
    "Correlated mates make the sexes look alike, so AICc and the likelihood ratio miss real "
    "differences between them. The cluster tests do not.",
)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PairFit(Fit):
    """The result of ``fit_pairs``: the correlations between mates, and their rates.

    Each model's rates have its name under ``at["model"]``, and ``models`` holds those four fits in
    full.
    """

    data: Histories
    models: ModelComparison

    def summary(self, *, warnings: bool = True) -> str:
        sizes = self.diagnostics["pairs"]
        joint = ", ".join(f"{name} {count}" for name, count in sizes["joint_counts"].items())
        sample = (
            f"{sizes['pairs']} pairs were seen. rho rests on {sizes['n_rho']} occasions on which "
            f"both were known to be alive (seen: {joint}), and gamma on {sizes['n_gamma']} "
            f"sightings of a pair, {sizes['successes']} of them repeated on the next occasion."
        )
        blocks = [
            f"{self.data.summary()}\n{paragraphs([sample])}",
            _part([row for row in self.estimates if "method" in row.at]).summary(),
            self.models.table(),
            paragraphs(self.models.disagreement),
            Fit(estimator=self.estimator, tests=self.tests).summary(),
            *(
                f"{f.diagnostics['model']}\n{_part(f.estimates).summary()}"
                for f in self.models.fits
            ),
            paragraphs(self.notes),
            paragraphs(f"Warning: {text}" for text in self.warnings if warnings),
        ]
        return "\n\n".join(filter(None, blocks))

    def figures(self) -> dict[str, "Figure"]:
        correlations = _part([row for row in self.estimates if "method" in row.at]).plot()
        for panel in correlations.axes:
            panel.axvline(0, color="0.6", ls="--", lw=1)
        rates = [row for row in self.estimates if "model" in row.at]
        shown = [replace(row, at={"": ", ".join(row.at.values())}) for row in rates]
        return {"correlations": correlations, "intervals": _part(shown).plot()}

    @property
    def answers(self) -> tuple[Estimate, ...]:
        """The two correlations by the likelihood, and then the chosen model's answers."""
        rows = self.to_report(*_CORRELATIONS)
        own = (row for row in rows if row.at.get("method") == "likelihood")
        return *own, *self.models.answers

    def narrative(self) -> Narrative:
        finding = [
            text
            for parameter, name in _CORRELATIONS.items()
            for text in self.sentences(parameter, name, method="likelihood")
        ]
        best = self.models.chosen.extended(warnings=self.warnings).narrative()
        finding += [
            *self.models.disagreement,
            f"Of four models of sex, the best is {self.models.chosen.diagnostics['model']}.",
            *best.finding,
        ]
        title = "Correlated fates of mates"
        own = Narrative.of(self, title, finding, "cjs")
        rows = [replace(r, at={}) for r in self.estimates if r.at.get("method") == "likelihood"]
        mates = replace(_part(rows), status=self.status, warnings=self.warnings)
        tied = Narrative.of(mates, title, (), "cjs", lead=_CORRELATIONS)
        return own._replace(
            methods=[own.methods[0], *best.methods[1:]],
            references=list(dict.fromkeys([*own.references, *best.references])),
            answers=[*tied.answers, *best.answers],
            trust=best.trust if self.status == "converged" else tied.trust,
            folded=[*own.folded, *tied.folded, *best.folded],
        )

    def plot(self) -> "Figure":
        """The two correlations by each method."""
        return self.figures()["correlations"]


def fit_pairs(data: Histories, *, bootstrap: int = 1000, seed: int = 1) -> PairFit:
    """Estimate how far mates' fates are tied, and give survival and recapture that allow for it.

    Args:
        data: Live recaptures with ``sex``, and with partners or with groups of two.
        bootstrap: Replicates for the conditional estimates' intervals and tests; 0 for none.
        seed: For the bootstrap.
    """
    mated = sexed_pairs(as_histories(data, "fit_pairs"))
    found = PairCorrelations(bootstrap=bootstrap).fit(mated, seeded(seed))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScrgroupWarning)
        rated = replace(mated, intervals=data.intervals)
        table = compare(rated, SEX_MODELS, corrections=["correlation", "cluster"])
    by_name: dict[str, Any] = {fit.diagnostics["model"]: fit for fit in table.fits}
    fits = [by_name[name] for name in SEX_MODELS]
    rates = [
        replace(row, at={"model": name, **row.at})
        for name, fit in zip(SEX_MODELS, fits, strict=True)
        for row in fit.estimates
    ]
    result = PairFit(
        estimator=found.estimator,
        estimates=(*found.estimates, *rates),
        tests=(*found.tests, *_tests_of_sex(table)),
        status=found.status,
        diagnostics={**found.diagnostics, "models": table.rows, "data": mated.describe()},
        notes=(*mated.notes, *_NOTES),
        warnings=tuple(
            dict.fromkeys(
                [
                    *found.warnings,
                    *changes_over_time(fits[0]),
                    *(w for f in fits for w in f.warnings),
                ]
            )
        ),
        data=mated,
        models=table,
    )
    announce(result.warnings)
    return result


def _tests_of_sex(table: ModelComparison) -> list[HypothesisTest]:
    """Each effect of sex in the full model, by both tests."""
    ranks = {fit.diagnostics["model"]: rank for rank, fit in enumerate(table.fits, start=1)}
    return [
        replace(test, test=f"sex on {name} ({test.test.partition(',')[0]})")
        for name, without in (("phi", SEX_MODELS[2]), ("p", SEX_MODELS[1]))
        for test in table.tests
        if test.test.endswith(f" {ranks[without]} within {ranks[SEX_MODELS[3]]}")
    ]


def _part(estimates: Iterable[Estimate]) -> Fit:
    """These estimates alone, for their table or their figure."""
    return Fit(estimator="pairs", estimates=tuple(estimates))


def changes_over_time(constant: ModelFit) -> Iterator[str]:
    for name, correlation in (("phi", "gamma"), ("p", "rho")):
        varying = solve(constant.data, specify(f"{name} ~ time", "live"))
        # The test allows for the pairs themselves, as far as the corrections do.
        own = [
            row.extra.get("design_effect", 1) for row in constant.estimates if row.parameter == name
        ]
        test = likelihood_ratio(constant._solution, varying, name, max(own))
        if test.p_value < 0.01:
            share = _share_due_to_time(varying, name)
            yield (
                f"{name} changes over time (p = {test.p_value:.2g}). Mates share good and bad "
                f"occasions, which alone adds about {share:.2f} to {correlation}. Do not "
                f"rely on its tests, and take the rates from `cjs fit --model '{name} ~ time'`."
            )


def _share_due_to_time(varying: Solution, name: str) -> float:
    """The variance of a rate between occasions, less its sampling error, over an outcome's."""
    data = varying.likelihood.data
    rows = [estimate_of(varying, q) for q in varying.quantities if q.parameter == name]
    rows = [row for row in rows if not math.isnan(row.estimate)]
    released = [
        data.seen[:, data.occasions.index(r.at["time"]) - (name == "p")].sum() + 1 for r in rows
    ]
    rates, errors = np.nan_to_num([(row.estimate, row.se) for row in rows]).T
    mean = np.average(rates, weights=released)
    between = np.average((rates - mean) ** 2 - errors**2, weights=released)
    return float(max(between, 0) / (mean * (1 - mean)))
