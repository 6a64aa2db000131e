"""The `fit` command, and `check`, which reads the same files and fits nothing."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

import scrgroup
from scrgroup.cli import _survey_options as shared
from scrgroup.cli._corrections import CorrectionOptions
from scrgroup.cli._options import Json, Out, given, one_or_each, with_options
from scrgroup.cli._output import Output, say
from scrgroup.cli._survey_options import HabitatOptions, SurveyOptions
from scrgroup.core._errors import FitError, InputError


@with_options
def check(
    captures: shared.Captures,
    reading: SurveyOptions,
    detectors: shared.DetectorFiles = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="A folder for the report, map and effort chart.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show what is read from a survey's files: each column's role, and every doubt."""
    columns = reading.columns
    Output(as_json, out).deliver_check(lambda: reading.read_survey(captures, detectors, columns))


@with_options
def fit(
    captures: shared.Captures,
    correcting: CorrectionOptions,
    habitat: HabitatOptions,
    reading: SurveyOptions,
    detectors: shared.DetectorFiles = None,
    detection_function: shared.Function = None,
    region: Annotated[
        str | None, Option(metavar="FILE", help="Polygons in which to count animals, each by name.")
    ] = None,
    region_name: Annotated[
        str | None, Option(metavar="ATTRIBUTE", help="What names the regions in that file.")
    ] = None,
    models: Annotated[
        list[str] | None,
        Option("--model", metavar="FORMULAS", help="'g0 ~ bk; sigma ~ sex'. Repeat it to compare."),
    ] = None,
    criterion: Annotated[
        str | None,
        Option(
            metavar="AIC|AICc|QAICc|GAIC",
            help="What to rank models by [default: GAIC with pairwise or cluster, else AICc]",
        ),
    ] = None,
    distribution: shared.Distribution = None,
    likelihood: Annotated[
        str | None,
        Option(metavar="full|conditional|hcov", help="hcov is secr's form of full for classes."),
    ] = None,
    estimator: Annotated[
        str, Option(metavar="scr|group", help="group needs group labels.")
    ] = "scr",
    no_clusters: Annotated[
        bool,
        Option("--no-clusters", help="Allow for groups, but not for wider clusters."),
    ] = False,
    per: shared.Per = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Estimate the number present, density and change, with corrected intervals."""
    columns, chosen = reading.columns, correcting.chosen(for_group_model=estimator == "group")
    if correcting.c_hat is not None:
        chosen = [*(chosen or ()), {"kind": "c-hat", "value": correcting.c_hat}]
    if assumed := correcting.assumed_grouping():
        chosen = [*(chosen or ()), {"kind": "assumed", **assumed}]
    options = given(
        corrections=chosen,
        detection_function=detection_function,
        distribution=distribution,
        likelihood=likelihood,
        estimator=estimator,
        clusters=not no_clusters,
        per=per,
        seed=correcting.seed,
    )
    if estimator == "group" and correcting.sizes:
        options["estimator"] = {"kind": estimator, "sizes": correcting.sizes}
    if region_name and not region:
        raise InputError("--region-name goes with --region")
    if criterion and len(models or ()) < 2:
        raise InputError("--criterion ranks models; give --model at least twice")
    output = Output(as_json, out)
    output.check_folder(estimator if estimator in ("scr", "group") else None)  # a plugin names it
    with output.gathering():
        data = reading.read_survey(captures, detectors, columns)
        options |= habitat.read(reading, data)
        if region:
            options["region"] = scrgroup.read_regions(region, crs=data.crs, name=region_name)
        try:
            if models and len(models) > 1:
                ranked = scrgroup.compare(
                    data, models, **given(criterion=criterion, c_hat=correcting.c_hat), **options
                )
                reported = ranked.best, ranked.chosen
                tested = (correcting.with_test(f) if f in reported else f for f in ranked.fits)
                result = replace(ranked, fits=tuple(tested))
            else:
                fitted = scrgroup.fit(data, model=one_or_each(models), **options)
                result = correcting.with_test(fitted)
        except FitError:
            say(data.summary())
            raise
    output.deliver(result)
