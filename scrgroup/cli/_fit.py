"""The `fit` command, and `check`, which reads the same files and fits nothing."""

from pathlib import Path
from typing import Annotated

from typer import Option

import scrgroup
from scrgroup.cli import _survey_options as shared
from scrgroup.cli._corrections import assumed_grouping, chosen_corrections, with_test
from scrgroup.cli._output import Json, check_out, gathered_warnings, say, show_check, show_result
from scrgroup.core._errors import FitError, InputError


def check(
    captures: shared.Captures,
    detectors: shared.DetectorFiles = None,
    detector: shared.Detector = None,
    effort: shared.Effort = None,
    column: shared.Columns = None,
    occasions: shared.Occasions = None,
    occasion_length: shared.OccasionLength = 1,
    date_order: shared.DateOrder = None,
    species: shared.Species = None,
    no_animal: shared.NoAnimal = None,
    event_gap: shared.EventGap = None,
    crs: shared.Crs = None,
    encoding: shared.Encoding = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="A folder for the report, map and effort chart.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show what is read from a survey's files: each column's role, and every doubt."""
    flags = {**locals(), "columns": shared.column_choices(column)}
    show_check(lambda: shared.read_data(captures, detectors, flags), as_json, out)


def fit(
    captures: shared.Captures,
    detectors: shared.DetectorFiles = None,
    detector: shared.Detector = None,
    detection_function: shared.Function = None,
    mask: shared.Masks = None,
    habitat: shared.Habitat = None,
    buffer: shared.Buffer = None,
    spacing: shared.Spacing = None,
    region: Annotated[
        str | None, Option(metavar="FILE", help="A polygon in which to estimate N.")
    ] = None,
    effort: shared.Effort = None,
    models: Annotated[
        list[str] | None,
        Option("--model", metavar="FORMULAS", help="'g0 ~ bk; sigma ~ sex'. Repeat it to compare."),
    ] = None,
    criterion: Annotated[
        str | None, Option(metavar="AIC|AICc|QAICc", help="To rank models by [default: AICc].")
    ] = None,
    distribution: shared.Distribution = None,
    likelihood: Annotated[
        str | None,
        Option(metavar="full|conditional", help="[default: full, unless animals have covariates]"),
    ] = None,
    estimator: Annotated[
        str, Option(metavar="scr|group", help="group needs group labels.")
    ] = "scr",
    corrections: shared.Corrections = None,
    c_hat: shared.CHat = None,
    arrays: shared.Arrays = None,
    group_size: shared.GroupSize = None,
    cohesion: shared.Cohesion = None,
    sizes: shared.Sizes = None,
    test: shared.Test = False,
    simulations: shared.Simulations = None,
    seed: shared.Seed = 1,
    per: shared.Per = None,
    column: shared.Columns = None,
    occasions: shared.Occasions = None,
    occasion_length: shared.OccasionLength = 1,
    date_order: shared.DateOrder = None,
    species: shared.Species = None,
    no_animal: shared.NoAnimal = None,
    event_gap: shared.EventGap = None,
    crs: shared.Crs = None,
    encoding: shared.Encoding = None,
    out: shared.Out = None,
    as_json: Json = False,
) -> None:
    """Estimate density from a survey, with corrected intervals."""
    flags = {**locals(), "columns": shared.column_choices(column)}
    chosen = chosen_corrections(flags)
    if c_hat is not None:
        chosen = [*(chosen or ()), {"kind": "c-hat", "value": c_hat}]
    if assumed := assumed_grouping(flags):
        chosen = [*(chosen or ()), {"kind": "assumed", **assumed}]
    if estimator == "group" and sizes:
        flags["estimator"] = {"kind": estimator, "sizes": sizes}
    same = ("detection_function", "distribution", "likelihood", "estimator", "per", "seed")
    options = shared.given(corrections=chosen, **{name: flags[name] for name in same})
    if criterion and len(models or ()) < 2:
        raise InputError("--criterion ranks models; give --model at least twice")
    check_out(out, estimator if estimator in ("scr", "group") else None)  # a plugin names its own
    with gathered_warnings() as messages:
        data = shared.read_data(captures, detectors, flags)
        options |= shared.habitat_options(data.crs, flags, data)
        try:
            if models and len(models) > 1:
                ranked = scrgroup.compare(
                    data, models, criterion=criterion or "AICc", c_hat=c_hat, **options
                )
                result = ranked.with_best(with_test(ranked.best, flags))
            else:
                model = shared.one_or_each(models)
                result = with_test(scrgroup.fit(data, model=model, **options), flags)
        except FitError:
            say(data.summary())
            raise
    show_result(result, messages, as_json, out)
