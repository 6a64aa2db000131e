"""The `correct` command."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import scrgroup
from scrgroup.cli import _survey_options as shared
from scrgroup.cli._corrections import CorrectionOptions
from scrgroup.cli._lists import listed_files, listed_numbers
from scrgroup.cli._options import Json, Out, given, with_options
from scrgroup.cli._output import Output
from scrgroup.cli._survey_options import HabitatOptions, SurveyOptions
from scrgroup.core._errors import InputError

if TYPE_CHECKING:
    from scrgroup.core._fit import Fit

_WITH_EITHER = (
    *("detector", "effort", "occasions", "date_order", "crs"),
    *("mask", "habitat", "buffer", "spacing", "detection_function", "distribution"),
)
_WITH_CAPTURES = (
    *_WITH_EITHER,
    *("model", "species", "no_animal", "event_gap", "sessions", "only_sessions", "covariate"),
)
_WITH_LAYOUT = (*_WITH_EITHER, "sigma", "g0", "lambda0", "z")


@dataclass(frozen=True, kw_only=True)
class PublishedOptions:
    """One estimate, or what a table of estimates leaves unsaid."""

    estimate: Annotated[float | None, Option(help="One estimate, in place of FILE.")] = None
    se: Annotated[float | None, Option(help="Its standard error.")] = None
    lower: Annotated[float | None, Option(help="Its lower limit.")] = None
    upper: Annotated[float | None, Option(help="Its upper limit.")] = None
    level: Annotated[float | None, Option(help="Of those limits [default: 0.95].")] = None
    parameter: Annotated[str | None, Option(metavar="NAME", help="What it is [default: D].")] = None
    scale: Annotated[
        str | None,
        Option(
            metavar="log|logit", help="That of its interval [default: by its name and its limits]"
        ),
    ] = None
    unit: Annotated[str | None, Option(metavar="TEXT", help="To show beside it.")] = None


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    """The model behind the estimates."""

    detection_function: shared.Function = None
    model: Annotated[
        str | None, Option(metavar="FORMULAS", help="For expected counts [default: constant].")
    ] = None
    sigma: Annotated[float | None, Option(help="For a layout without captures.")] = None
    g0: Annotated[float | None, Option(help="Likewise, for one occasion.")] = None
    lambda0: Annotated[float | None, Option(help="In place of g0.")] = None
    z: Annotated[float | None, Option("--z", help="The hazard-rate curve's shape.")] = None
    distribution: shared.Distribution = None


@with_options
def correct(
    published: PublishedOptions,
    correcting: CorrectionOptions,
    model: ModelOptions,
    habitat: HabitatOptions,
    reading: SurveyOptions,
    file: Annotated[
        str | None,
        Argument(
            metavar="[FILE]", help="A table of estimates, a fit's folder, or a saved secr fit."
        ),
    ] = None,
    detector_counts: Annotated[
        list[str] | None,
        Option(metavar="FILE|LIST", help="Distinct animals at each detector, zeros included."),
    ] = None,
    array_counts: Annotated[
        list[str] | None,
        Option(metavar="FILE|LIST", help="Distinct animals on each array: 12,30,7,19"),
    ] = None,
    captures: Annotated[
        str | None, Option(metavar="FILE", help="The capture data behind the estimates.")
    ] = None,
    detectors: Annotated[
        list[str] | None, Option(metavar="FILE", help="Their detectors; or one for each session.")
    ] = None,
    correlation: Annotated[
        list[str] | None,
        Option(
            metavar="0..1", help="Of groupmates' survival, with --group-size; or a range or list."
        ),
    ] = None,
    recapture_correlation: Annotated[
        float | None, Option(metavar="0..1", help="Of their recapture [default: no greater].")
    ] = None,
    per: shared.Per = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Correct the interval of an estimate that you already have.

    \b
    scrgroup correct --estimate 2.4 --se 0.5 --chat 2
    scrgroup correct --estimate 2.4 --se 0.5 --group-size 6 --cohesion 0.5
    scrgroup correct --estimate 0.8 --se 0.03 --parameter phi --group-size 6 --correlation 0.4
    scrgroup correct estimates.csv --array-counts 12,30,7,19,4,25
    scrgroup correct fit.rds
    scrgroup correct fit.rds --captures captures.csv --detectors detectors.csv
    scrgroup correct estimates.csv --captures captures.csv --detectors detectors.csv
    scrgroup correct estimates.csv --detectors detectors.csv --group-size 2:10 --cohesion 0:1
    """
    columns, detectors = _columns_by_file(reading.columns), listed_files(detectors)
    output = Output(as_json, out)
    output.check_folder()
    with output.gathering():
        if file is not None and _is_saved_fit(file, published):
            own = None if captures else columns["survey"]
            start = scrgroup.read_secr_fit(file, per=per or "ha", columns=own)
        elif per:
            raise InputError(
                "--per converts a saved fit; state a published estimate's unit with --unit"
            )
        else:
            start = _published(file, published, columns["estimates"], reading.encoding)
        sources = given(c_hat=correcting.c_hat, corrections=correcting.chosen())
        for name, text in (("detector_counts", detector_counts), ("array_counts", array_counts)):
            if text:
                sources[name], effort = _counts(name, text, columns["counts"], reading.encoding)
                sources |= given(effort=effort)
        of_fates = given(
            correlation=listed_numbers(correlation, "--correlation", ranges=True),
            recapture_correlation=recapture_correlation,
        )
        sources |= correcting.assumed_grouping(**of_fates)
        takes = _WITH_CAPTURES if captures else _WITH_LAYOUT if detectors else ()
        _refuse_others(takes, asdict(model) | asdict(habitat) | asdict(reading))
        if captures:
            if saved := getattr(start, "data", None):
                if reading.sessions:
                    raise InputError("a saved fit has its own model; leave out --sessions")
                reading = replace(reading, detector=reading.detector or saved.detector)
            data = reading.read_survey(captures, detectors, columns["survey"])
            sources |= given(data=data, **asdict(model)) | habitat.read(reading, data)
        elif detectors:
            if len(detectors) > 1 or not correcting.group_size:
                raise InputError(
                    "--detectors goes with --captures; or one file, with --group-size and "
                    "--cohesion"
                )
            layout = reading.read_detectors(detectors[0], columns["survey"])
            sources |= given(detectors=layout, detector=reading.detector, **asdict(model))
            sources |= habitat.read(replace(reading, crs=layout._crs or reading.crs))
        result = correcting.with_test(scrgroup.correct(start, seed=correcting.seed, **sources))
    output.deliver(result)


def _refuse_others(takes: Sequence[str], flags: Mapping[str, Any]) -> None:
    """A flag that would have no effect."""
    for name in (*_WITH_CAPTURES, *_WITH_LAYOUT):
        if flags[name] is not None and name not in takes:
            needs = "--captures" if name in _WITH_CAPTURES else "--detectors, and no --captures"
            raise InputError(f"--{name.replace('_', '-')} goes with {needs}")


def _columns_by_file(choices: Mapping[str, list[str]]) -> dict[str, dict[str, list[str]]]:
    from scrgroup.io.tables._estimate_tables import COUNT_ROLES, ESTIMATE_ROLES

    parts: dict[str, dict[str, list[str]]] = {"estimates": {}, "counts": {}, "survey": {}}
    for role, names in choices.items():
        part = (
            "estimates" if role in ESTIMATE_ROLES else "counts" if role in COUNT_ROLES else "survey"
        )
        for file in parts if role == "unused" else [part]:
            parts[file][role] = names
    return parts


def _is_saved_fit(file: str, published: PublishedOptions) -> bool:
    from scrgroup.io._files import is_r_file

    if is_r_file(file) and (stated := list(given(**asdict(published)))):
        raise InputError(f"a saved fit holds its own estimates; leave out --{stated[0]}")
    return is_r_file(file)


def _published(
    file: str | None,
    flags: PublishedOptions,
    columns: Mapping[str, list[str]],
    encoding: str | None,
) -> "Fit":
    numbers = given(estimate=flags.estimate, se=flags.se, lower=flags.lower, upper=flags.upper)
    labels = given(level=flags.level, parameter=flags.parameter, scale=flags.scale, unit=flags.unit)
    if file is not None and not numbers:
        return scrgroup.read_estimates(file, columns=columns, encoding=encoding, **labels)
    if file is None and "estimate" in numbers:
        if "level" in labels and "lower" not in numbers:
            raise InputError("--level is that of --lower and --upper; the results are always 95%")
        from scrgroup.inference._published import published_unnamed

        state = scrgroup.published if "parameter" in labels else published_unnamed
        return state(**numbers, **labels)
    raise InputError("give either a FILE, or --estimate with --se or with --lower and --upper")


def _counts(
    name: str, texts: list[str], columns: Mapping[str, list[str]], encoding: str | None
) -> tuple[Any, Any]:
    """Counts from a list or a file, and any effort that the file gives."""
    flag, text = f"--{name.replace('_', '-')}", texts[0]
    if len(texts) > 1 or (re.fullmatch(r"[-\d.,;\s]+", text) and not Path(text[:200]).exists()):
        return listed_numbers([re.sub(r"[;\s]+", ",", part) for part in texts], flag), None
    return scrgroup.read_counts(text, columns=columns, encoding=encoding)
