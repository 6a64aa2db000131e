"""Information criteria, and a table of models ranked by one."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

from scrgroup.core._fit import Estimate, Fit, HypothesisTest, estimates_table, tests_table
from scrgroup.core._html import Displayed
from scrgroup.core._narrative import Narrative
from scrgroup.core._text import for_json, number, paragraphs, text_table
from scrgroup.inference._averages import Places, averaged

if TYPE_CHECKING:
    import pandas as pd


_GAIC = (
    "GAIC is AICc with each parameter counted by its design effect, so that an effect must stand "
    "out from the scatter between {units}; the penalty is that count, and never under AICc's."
)
_AVERAGES = (
    "Averages are taken on the link scale, and their variance adds the scatter between the models "
    "to each model's own."
)


def information_criteria(
    loglik: float,
    parameters: int,
    sample_size: int,
    c_hat: float | None = None,
    *,
    penalty: float | None = None,
) -> dict[str, float]:
    """AIC and AICc, and with a c-hat QAICc, in which a c-hat above 1 counts as a parameter.

    With a ``penalty``, which is tr(H V) for a covariance V that allows for groups, also GAIC.
    """

    def small_sample(deviance: float, count: int) -> float:
        spare = sample_size - count - 1
        return deviance + 2 * count * sample_size / spare if spare > 0 else math.nan

    criteria = {"AIC": 2 * (parameters - loglik), "AICc": small_sample(-2 * loglik, parameters)}
    if c_hat is not None:
        criteria["QAICc"] = small_sample(-2 * loglik / max(1, c_hat), parameters + (c_hat > 1))
    if penalty is not None:
        counted = float(max(penalty, parameters))
        criteria |= {"penalty": counted, "GAIC": criteria["AICc"] + 2 * (counted - parameters)}
    return criteria


def _scores(rows: Sequence[dict[str, Any]], criterion: str) -> list[float]:
    return [
        math.inf if row["status"] == "unconverged" or math.isnan(row[criterion]) else row[criterion]
        for row in rows
    ]


def _order(rows: Sequence[dict[str, Any]], criterion: str) -> list[int]:
    return sorted(range(len(rows)), key=_scores(rows, criterion).__getitem__)


def _weigh(rows: Sequence[dict[str, Any]], criterion: str, prefix: str = "") -> None:
    scores = _scores(rows, criterion)
    deltas = [score - min(scores) if score < math.inf else math.nan for score in scores]
    total = sum(math.exp(-delta / 2) for delta in deltas if not math.isnan(delta))
    for row, delta in zip(rows, deltas, strict=True):
        row[f"{prefix}delta"] = delta
        row[f"{prefix}weight"] = math.exp(-delta / 2) / total if total else math.nan


@dataclass(frozen=True, eq=False, repr=False)
class ModelComparison(Displayed):
    """Fits of the same data from best to worst by ``criterion``, with a row of the table for each.

    ``tests`` are between the models. The finding is ``chosen``, by ``chosen_by``: that is GAIC
    where groups are allowed for, and otherwise the criterion. ``averaged`` has its weights.
    """

    fits: tuple[Fit, ...]
    rows: tuple[dict[str, Any], ...]
    criterion: str
    notes: tuple[str, ...] = ()
    tests: tuple[HypothesisTest, ...] = ()
    averaged: Fit | None = None
    _by_groups: bool = False
    _doubts: tuple[str, ...] = ()
    _remarks: tuple[str, ...] = ()  # findings of a model that was not chosen

    @classmethod
    def rank(
        cls,
        fits: Sequence[Fit],
        *,
        sample_size: int,
        criterion: str,
        c_hat: float | None = None,
        notes: Sequence[str] = (),
        penalties: Sequence[float] | None = None,
        by_groups: bool = False,
        warnings: Sequence[str] = (),
    ) -> "ModelComparison":
        """A fit that did not converge, or has too many parameters for n, gets no weight.

        ``penalties``, each fit's tr(H V) under one grouping, add GAIC to the table. ``by_groups``
        rests the finding on it, and leaves the order, ``delta`` and ``weight`` to ``criterion``.
        """
        rows: list[dict[str, Any]] = []
        each = [None] * len(fits) if penalties is None else penalties
        for fit, penalty in zip(fits, each, strict=True):
            row = {key: fit.diagnostics[key] for key in ("model", "n_parameters", "loglik")}
            sizes = row["n_parameters"], sample_size
            row |= information_criteria(row["loglik"], *sizes, c_hat, penalty=penalty)
            # Programs may read the columns of models.csv by their place.
            added: dict[str, Any] = {key: row.pop(key) for key in ("penalty", "GAIC") if key in row}
            rows.append({**row, "status": fit.status, "delta": None, "weight": None, **added})
        _weigh(rows, criterion)
        if penalties is not None:
            _weigh(rows, "GAIC", "GAIC_")
        order = _order(rows, criterion)
        ranked = tuple(fits[i] for i in order), tuple(rows[i] for i in order)
        grouped = by_groups and penalties is not None
        return cls(*ranked, criterion, tuple(notes), _by_groups=grouped, _doubts=tuple(warnings))

    @property
    def best(self) -> Fit:
        """The first by ``criterion``. The model to report is ``chosen``."""
        return self.fits[0]

    @property
    def chosen_by(self) -> str:
        """The criterion on which the finding and the averages rest."""
        return "GAIC" if self._by_groups else self.criterion

    @property
    def chosen(self) -> Fit:
        """The first by ``chosen_by``."""
        return self.fits[self._place]

    @property
    def answers(self) -> tuple[Estimate, ...]:
        """Those of the ``chosen`` fit."""
        return self.chosen.answers

    @property
    def weights(self) -> tuple[float, ...]:
        """Those of ``chosen_by``, in the order of ``fits``."""
        return tuple(row[self._key("weight")] for row in self.rows)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of the comparison and the chosen model, beyond the best fit's own."""
        model = self.rows[self._place]["model"]
        own = (text for text in self.chosen.warnings if text not in self.best.warnings)
        return (*self._doubts, *(f"In {model}: {text}" for text in own))

    @property
    def disagreement(self) -> tuple[str, ...]:
        """A sentence, if GAIC and the ordinary criterion put different models first."""
        if "GAIC" not in self.rows[0]:
            return ()
        usual = "AICc" if self.criterion == "GAIC" else self.criterion
        first, aware = (self.rows[_order(self.rows, c)[0]]["model"] for c in (usual, "GAIC"))
        if first == aware:
            return ()
        return (
            f"The rankings disagree: GAIC, which takes {self._units} as the independent units, "
            f"puts {aware} first, and {usual}, which does not, puts {first} first. The finding "
            f"rests on {self.chosen_by}.",
        )

    @property
    def _units(self) -> str:
        """Animals that show no sign of living in groups may still overlap."""
        return "groups" if self.chosen._display.social else "home ranges"

    @property
    def _place(self) -> int:
        return _order(self.rows, self.chosen_by)[0] if self._by_groups else 0

    def _key(self, name: str) -> str:
        return f"GAIC_{name}" if self._by_groups else name

    def with_best(self, fit: Fit) -> "ModelComparison":
        """The same table, with more added to its first fit."""
        return replace(self, fits=(fit, *self.fits[1:]))

    def with_averages(self, places: Places | None = None) -> "ModelComparison":
        """The same table, with the rows that all the models share ``averaged``.

        ``places`` lists, for any parameter, each ``at`` to give instead. There a model's row also
        serves at every level of what it does not name, which suits a rate but not a total.
        """
        rows, notes = averaged(self.fits, self.weights, places or {})
        mean = Fit(estimator=self.best.estimator, estimates=tuple(rows), notes=(_AVERAGES, *notes))
        return replace(self, averaged=mean)

    def to_dict(self) -> dict[str, Any]:
        """The best fit's document, with the table and every model's estimates under ``models``.

        The finding is under ``chosen``, and the averages under ``averaged``.
        """
        document = self.best.to_dict()
        models = [
            {
                **row,
                "estimates": [e.to_dict() for e in fit.estimates],
                "warnings": fit.warnings,
                "tests": [asdict(test) for test in fit.tests],
            }
            for row, fit in zip(self.rows, self.fits, strict=True)
        ]
        chosen = self.chosen.to_dict()
        document |= {key: chosen[key] for key in ("answers", "numbers") if key in chosen}
        document["notes"] += [*self.notes, *self.disagreement, *self._remarks]
        document["warnings"] += self.warnings
        document["tests"] += for_json([asdict(test) for test in self.tests])
        document |= {"criterion": self.criterion, "models": for_json(models)}
        document["chosen"] = {
            "criterion": self.chosen_by,
            "model": self.rows[self._place]["model"],
            "index": self._place,
            "weight": for_json(self.weights[self._place]),
            "disagrees": bool(self.disagreement),
            **chosen,
        }
        if self.averaged:
            own = self.averaged.to_dict()
            document["averaged"] = {
                "criterion": self.chosen_by,
                **{key: own[key] for key in ("estimates", "notes")},
            }
        return document

    def to_pandas(self) -> "pd.DataFrame":
        """The ranking, with a row for each model."""
        import pandas as pd

        return pd.DataFrame(self.rows)

    def table(self) -> str:
        """The ranking alone, as text, by ``chosen_by``."""
        names = ("loglik", "AIC", "AICc", "QAICc", "penalty", "GAIC")
        keys = [key for key in names if key in self.rows[0]]

        def cells(place: int) -> list[str]:
            row, weight = self.rows[place], self.weights[place]
            figures = (row[key] for key in (*keys, self._key("delta")))
            return [
                str(place + 1),
                row["model"],
                str(row["n_parameters"]),
                *(number(value) if math.isnan(value) else f"{value:.2f}" for value in figures),
                "-" if math.isnan(weight) else f"{weight:.3f}",
                row["status"],
            ]

        order = _order(self.rows, self.chosen_by) if self._by_groups else range(len(self.rows))
        rank = f"{self.criterion} rank" if self._by_groups else "rank"
        header = [rank, "model", "parameters", *keys, "delta", "weight", "status"]
        table = text_table(header, [*map(cells, order)], align=f"><{'>' * (len(keys) + 3)}<")
        return f"Models, ranked by {self.chosen_by}\n{table}"

    def summary(self, *, warnings: bool = True) -> str:
        """The ranking, the averages and the chosen model's estimates, as text."""
        aware = "GAIC" in self.rows[0]
        notes = [*self.notes, *([_GAIC.format(units=self._units)] if aware else [])]
        if self._place:
            notes.append(
                f"For programs, estimates.csv and the JSON's estimates hold the first by "
                f"{self.criterion}. The model below is in chosen.csv, and under chosen."
            )
        opening = paragraphs(self.chosen._opening)
        blocks = [
            paragraphs(self._doubted._opening),
            self.table(),
            paragraphs([*self.disagreement, *self._remarks]),
            tests_table(self.tests),
        ]
        fullest = max(range(len(self.rows)), key=lambda place: self.rows[place]["n_parameters"])
        if aware and fullest != self._place and (tests := self.fits[fullest].tests):
            blocks.append(f"Tests in {self.rows[fullest]['model']}\n{tests_table(tests)}")
        blocks.append(paragraphs(notes))
        if self.averaged and self.averaged.estimates:
            table = estimates_table(self.averaged.estimates)
            blocks.append(f"Averaged over the models, by {self.chosen_by} weight\n{table}")
        blocks += [
            paragraphs(self.averaged.notes if self.averaged else ()),
            "The first of them:",
            self.chosen.summary(warnings=warnings).removeprefix(opening).lstrip(),
            paragraphs(f"Warning: {text}" for text in self._doubts if warnings),
        ]
        return "\n\n".join(filter(None, blocks))

    @property
    def _doubted(self) -> Fit:
        """The chosen fit, with the warnings that bear on it."""
        return self.chosen.extended(warnings=[*self.best.warnings, *self._doubts])

    def narrative(self) -> Narrative:
        """The words of its report, which speak of the chosen model."""
        narrative, place = self._doubted.narrative(), self._place
        lead = (
            f"Of {len(self.rows)} models, {self.rows[place]['model']} ranks first by "
            f"{self.chosen_by}, with {self.weights[place]:.0%} of the weight. The estimates are "
            "that model's, and their intervals take it to be the right one."
        )
        methods = [*narrative.methods, f"The models were ranked by {self.chosen_by}."]
        methods += [_GAIC.format(units=self._units)] if self.chosen_by == "GAIC" else []
        methods += [_AVERAGES] if self.averaged and self.averaged.estimates else []
        finding = [lead, *self.disagreement, *self._remarks, *narrative.finding]
        return narrative._replace(finding=finding, methods=methods)
