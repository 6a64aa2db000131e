"""The pairwise correction: groupmates and cohesion from unlabelled histories, and their effect."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pydantic import Field

from scrgroup.core._analysis import Correction
from scrgroup.core._fit import AnyFit
from scrgroup.core._references import BISCHOF_2020
from scrgroup.scr._data import SpatialData
from scrgroup.scr._namesakes import assumed_of_names
from scrgroup.scr._result import THIS_LANDSCAPE
from scrgroup.scr._summed_occasions import USE_RAW_CAPTURES, is_summed
from scrgroup.scr.corrections._association import Association, Fitted
from scrgroup.scr.corrections._causes import Causes
from scrgroup.scr.corrections._external_fit import stand_in_notes
from scrgroup.scr.corrections._false_effects import false_effects_warning
from scrgroup.scr.corrections._fitted_model import FittedModel, few_groups_warning, fitted_model
from scrgroup.scr.corrections._found_covariance import DRAWS, Corrected, Grouping, may_link
from scrgroup.scr.corrections._grouping_intervals import grouping_rows
from scrgroup.scr.corrections._term_tests import habitat_tests, term_tests
from scrgroup.scr.trials._of_fit import FittedSession, tabulate_fit

PAIRWISE = "pairwise"
_LEAST_LISTED = 0.01
_MANY_ANIMALS = 500  # above which each simulated survey takes a noticeable time
_BESIDE_EFFECTS = (
    "pairwise: the detectors' effects would hide groups, so groupmates and cohesion are from the "
    "fit without them, and err high. Their lower limits and the test do allow for the effects."
)
_FROM_SUMS = (
    "These data are sums over occasions. They show animals that share a range, but not whether "
    "they were detected at the same time, so pairwise estimates cohesion only roughly, and with it "
    f"the intervals of the detection parameters. {USE_RAW_CAPTURES}."
)
SESSIONS_DISAGREE = (
    "The sessions differ in their numbers of animals more than the model allows, which makes "
    "pairwise find too few groupmates. Fit D ~ session, or use the sessions correction."
)
_TWO_QUESTIONS = (
    f"An effect of habitat answers two questions. '{THIS_LANDSCAPE}' allows for groups, and asks "
    "whether density follows the covariate here. 'pairwise' also takes the clusters of animals as "
    "chance, and asks whether it would in other landscapes like this one."
)


class Pairwise(Correction):
    """Estimates grouping from pairs of histories, without labels, and allows for it."""

    kind = PAIRWISE
    scope = "scr"
    described = (
        "The pairwise correction estimated the number of groupmates and their cohesion from all "
        "pairs of detection histories, and any wider clusters of activity centres. It gave the "
        "variance that those imply, for groups under the model of Bischof et al. (2020)."
    )
    references = (BISCHOF_2020,)

    simulations: int | None = Field(default=None, ge=0, le=100_000)
    draws: int = Field(default=DRAWS, ge=1000, le=1_000_000)
    scatter: bool = True

    def apply(self, fit: AnyFit, rng: np.random.Generator) -> AnyFit:
        return self._with_grouping(fit, rng)[0]

    def _with_grouping(self, fit: AnyFit, rng: np.random.Generator) -> tuple[AnyFit, Grouping]:
        model = fitted_model(fit, "the pairwise correction")
        sessions = tabulate_fit(model._solution)
        association, found, clusters = grouping = Grouping.of(model, sessions, self.scatter)
        groups = _groups_seen(model, found)
        effects, covariance, alone = Corrected.of(model, sessions, grouping, self.draws, rng)
        notes, warnings = (
            assumed_of_names(model._animals, PAIRWISE, "animal")
            if may_link(model)
            else (model._session_notes(PAIRWISE), [])
        )
        scatter = clusters.row(PAIRWISE, model._options.units.length_name)
        usual = 99 if sum(model._solution.likelihood.counts) <= _MANY_ANIMALS else 19
        simulations = usual if self.simulations is None else self.simulations
        # With effects of detectors, what is left beside them is the evidence for groups.
        beside = Association(sessions) if model._solution.model.has_effects else association
        notes += [] if beside is association else [_BESIDE_EFFECTS]
        causes = Causes.of(model._solution.model, beside, found, simulations, rng)
        facts = {
            "gain": found.gain,
            "groups_seen": groups,
            **causes.facts,
            **clusters.facts,
            "nearby_pairs": len(association.pairs),
            "pairs": list(_pairs(model.data, association, found)),
            **model._corrected_coefficients(PAIRWISE, effects, covariance),
        }
        if any(session.tabulated.trials.variant_count > 1 for session in sessions):
            facts["same_class"] = found.same_class
        tests = [*causes.tests.values(), *term_tests(model, PAIRWISE, facts, effects)]
        if alone and model._solution.density.spatial:
            own = model._corrected_coefficients(PAIRWISE, alone.effects, alone.covariance)
            facts["this_landscape"] = own
            tests += habitat_tests(model, THIS_LANDSCAPE, own, alone.effects)
            notes.append(_TWO_QUESTIONS)
        result = fit.extended(
            estimates=[
                *model._with_effects(PAIRWISE, effects),
                *grouping_rows(association, found, groups, PAIRWISE, beside),
                *[scatter] * self.scatter,
            ],
            tests=tests,
            diagnostics={"pairwise": facts},
            notes=[
                causes.summary(),
                *clusters.notes(scatter),
                *causes.readings(),
                *notes,
                *stand_in_notes(fit),
            ],
            warnings=[
                *(
                    few_groups_warning(groups, social=causes.are_groups)
                    if found.groupmates >= 1
                    else ()
                ),
                *clusters.warnings(),
                *warnings,
                *_sessions_disagree(sessions, grouping),
                *([_FROM_SUMS] if is_summed(model.data) else ()),
                *false_effects_warning(model._solution, effects[-1]),
            ],
        )
        return result, grouping


def _groups_seen(model: FittedModel, found: Fitted) -> float:
    """The number of equal groups into which the animals seen would fall, by the pairs' odds."""
    animals = sum(model._solution.likelihood.counts)
    return float(animals / (1 + 2 * found.chances.sum() / animals))


def _pairs(data: SpatialData, association: Association, found: Fitted) -> Iterator[dict[str, Any]]:
    sessions = [data.sessions[index] for index in association.sessions]
    names = [name for session in sessions for name in session.animals]
    chances = found.chances
    listed = np.flatnonzero(chances >= _LEAST_LISTED)
    of_session = np.arange(len(sessions)).repeat(association.sizes)[association.pairs[listed, 0]]
    order = np.lexsort([-chances[listed], of_session])
    rows = of_session[order], association.pairs[listed[order]], chances[listed[order]]
    for index, (one, other), chance in zip(*(part.tolist() for part in rows), strict=True):
        pair = {"animal": names[one], "other": names[other]}
        yield {"session": sessions[index].name, **pair, "probability": chance}


def _sessions_disagree(sessions: Sequence[FittedSession], grouping: Grouping) -> list[str]:
    """Omitted variation within a session counts as groupmates; between sessions it hides them."""
    from scipy.special import chdtrc

    expected = np.array([session.tabulated.expected_seen for session in sessions]) + 1e-9
    counts = np.array([session.seen.animals for session in sessions])
    best = grouping.clusters.best
    mates = best.groupmates + best.clustermates if best else grouping.found.groupmates
    pearson = ((counts - expected) ** 2 / expected).sum() / (1 + mates)
    if len(sessions) == 1 or chdtrc(len(sessions) - 1, pearson) > 0.01:
        return []
    return [SESSIONS_DISAGREE]
