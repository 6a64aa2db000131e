"""Information criteria, and a table of models ranked by one."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

from scrgroup.core._fit import Fit, HypothesisTest, tests_table
from scrgroup.core._html import Displayed
from scrgroup.core._narrative import Narrative
from scrgroup.core._text import for_json, number, paragraphs, text_table

if TYPE_CHECKING:
    import pandas as pd


def information_criteria(
    loglik: float, parameters: int, sample_size: int, c_hat: float | None = None
) -> dict[str, float]:
    """AIC and AICc, and with a c-hat QAICc, in which a c-hat above 1 counts as a parameter."""

    def small_sample(deviance: float, count: int) -> float:
        spare = sample_size - count - 1
        return deviance + 2 * count * sample_size / spare if spare > 0 else math.nan

    criteria = {"AIC": 2 * (parameters - loglik), "AICc": small_sample(-2 * loglik, parameters)}
    if c_hat is not None:
        criteria["QAICc"] = small_sample(-2 * loglik / max(1, c_hat), parameters + (c_hat > 1))
    return criteria


@dataclass(frozen=True, eq=False, repr=False)
class ModelComparison(Displayed):
    """Fits of the same data from best to worst, with a row of the table for each.

    ``tests`` are between the models.
    """

    fits: tuple[Fit, ...]
    rows: tuple[dict[str, Any], ...]
    criterion: str
    notes: tuple[str, ...] = ()
    tests: tuple[HypothesisTest, ...] = ()

    @classmethod
    def rank(
        cls,
        fits: Sequence[Fit],
        *,
        sample_size: int,
        criterion: str,
        c_hat: float | None = None,
        notes: Sequence[str] = (),
    ) -> "ModelComparison":
        """A fit that did not converge, or has too many parameters for n, gets no weight."""
        rows = []
        for fit in fits:
            row = {key: fit.diagnostics[key] for key in ("model", "n_parameters", "loglik")}
            row |= information_criteria(row["loglik"], row["n_parameters"], sample_size, c_hat)
            rows.append({**row, "status": fit.status})
        scores = [
            math.inf
            if row["status"] == "unconverged" or math.isnan(row[criterion])
            else row[criterion]
            for row in rows
        ]
        deltas = [score - min(scores) if score < math.inf else math.nan for score in scores]
        total = sum(math.exp(-delta / 2) for delta in deltas if not math.isnan(delta))
        for row, delta in zip(rows, deltas, strict=True):
            row |= {"delta": delta, "weight": math.exp(-delta / 2) / total if total else math.nan}
        order = sorted(range(len(fits)), key=scores.__getitem__)
        ranked = tuple(fits[i] for i in order), tuple(rows[i] for i in order)
        return cls(*ranked, criterion, tuple(notes))

    @property
    def best(self) -> Fit:
        return self.fits[0]

    def with_best(self, fit: Fit) -> "ModelComparison":
        """The same table, with more added to its first fit."""
        return replace(self, fits=(fit, *self.fits[1:]))

    def to_dict(self) -> dict[str, Any]:
        """The best fit's document, with the table and every model's estimates under ``models``."""
        document = self.best.to_dict()
        models = [
            {**row, "estimates": [e.to_dict() for e in fit.estimates], "warnings": fit.warnings}
            for row, fit in zip(self.rows, self.fits, strict=True)
        ]
        document["notes"] += self.notes
        document["tests"] += for_json([asdict(test) for test in self.tests])
        return {**document, "criterion": self.criterion, "models": for_json(models)}

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.rows)

    def table(self) -> str:
        """The ranking alone, as text."""
        keys = [key for key in ("loglik", "AIC", "AICc", "QAICc", "delta") if key in self.rows[0]]
        cells = [
            [
                str(rank),
                row["model"],
                str(row["n_parameters"]),
                *(number(row[key]) if math.isnan(row[key]) else f"{row[key]:.2f}" for key in keys),
                "-" if math.isnan(row["weight"]) else f"{row['weight']:.3f}",
                row["status"],
            ]
            for rank, row in enumerate(self.rows, start=1)
        ]
        header = ["rank", "model", "parameters", *keys, "weight", "status"]
        table = text_table(header, cells, align=f"><{'>' * (len(keys) + 2)}<")
        return f"Models, ranked by {self.criterion}\n{table}"

    def summary(self, *, warnings: bool = True) -> str:
        blocks = [self.table(), tests_table(self.tests)]
        blocks += [
            paragraphs(self.notes),
            "The first of them:",
            self.best.summary(warnings=warnings),
        ]
        return "\n\n".join(filter(None, blocks))

    def narrative(self) -> Narrative:
        narrative, best = self.best.narrative(), self.rows[0]
        lead = (
            f"Of {len(self.rows)} models, {best['model']} ranks first by {self.criterion}, with "
            f"{best['weight']:.0%} of the weight. The estimates are that model's."
        )
        methods = [*narrative.methods, f"The models were ranked by {self.criterion}."]
        return narrative._replace(finding=[lead, *narrative.finding], methods=methods)
