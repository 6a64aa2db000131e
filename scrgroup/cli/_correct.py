"""The `correct` command."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import scrgroup
from scrgroup.cli import _survey_options as shared
from scrgroup.cli._corrections import assumed_grouping, chosen_corrections, with_test
from scrgroup.cli._output import Json, check_out, gathered_warnings, show_result
from scrgroup.core._errors import InputError

if TYPE_CHECKING:
    from scrgroup.core._fit import Fit

_WITH_EITHER = (
    *("detector", "effort", "occasions", "date_order", "crs"),
    *("mask", "habitat", "buffer", "spacing", "detection_function", "distribution"),
)
_WITH_CAPTURES = (*_WITH_EITHER, "model", "species", "no_animal", "event_gap")
_WITH_LAYOUT = (*_WITH_EITHER, "sigma", "g0", "lambda0")


def correct(
    file: Annotated[
        str | None,
        Argument(
            metavar="[FILE]", help="A saved secr fit (.rds or .RData), or a table of estimates."
        ),
    ] = None,
    estimate: Annotated[float | None, Option(help="One estimate, in place of FILE.")] = None,
    se: Annotated[float | None, Option(help="Its standard error.")] = None,
    lower: Annotated[float | None, Option(help="Its lower limit.")] = None,
    upper: Annotated[float | None, Option(help="Its upper limit.")] = None,
    level: Annotated[float | None, Option(help="Of those limits [default: 0.95].")] = None,
    parameter: Annotated[
        str | None, Option(metavar="NAME", help="What it is [default: D].")
    ] = None,
    scale: Annotated[
        str | None,
        Option(metavar="log|logit", help="[default: by its name and its limits]"),
    ] = None,
    unit: Annotated[str | None, Option(metavar="TEXT", help="To show beside it.")] = None,
    c_hat: shared.CHat = None,
    detector_counts: Annotated[
        str | None,
        Option(metavar="FILE|LIST", help="Distinct animals at each detector, zeros included."),
    ] = None,
    array_counts: Annotated[
        str | None, Option(metavar="FILE|LIST", help="Distinct animals on each array: 12,30,7,19")
    ] = None,
    captures: Annotated[
        str | None, Option(metavar="FILE", help="The capture data behind the estimates.")
    ] = None,
    detectors: Annotated[
        list[str] | None, Option(metavar="FILE", help="Their detectors; or one for each session.")
    ] = None,
    corrections: shared.Corrections = None,
    arrays: shared.Arrays = None,
    group_size: shared.GroupSize = None,
    cohesion: shared.Cohesion = None,
    sizes: shared.Sizes = None,
    test: shared.Test = False,
    simulations: shared.Simulations = None,
    seed: shared.Seed = 1,
    per: shared.Per = None,
    detector: shared.Detector = None,
    detection_function: shared.Function = None,
    model: Annotated[
        str | None, Option(metavar="FORMULAS", help="For expected counts [default: constant].")
    ] = None,
    sigma: Annotated[float | None, Option(help="For a layout without captures.")] = None,
    g0: Annotated[float | None, Option(help="Likewise, for one occasion.")] = None,
    lambda0: Annotated[float | None, Option(help="In place of g0.")] = None,
    distribution: shared.Distribution = None,
    mask: shared.Masks = None,
    habitat: shared.Habitat = None,
    buffer: shared.Buffer = None,
    spacing: shared.Spacing = None,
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
    out: shared.Out = None,
    as_json: Json = False,
) -> None:
    """Correct the interval of an estimate that you already have.

    \b
    scrgroup correct --estimate 2.4 --se 0.5 --chat 2
    scrgroup correct estimates.csv --array-counts 12,30,7,19,4,25
    scrgroup correct fit.rds
    scrgroup correct fit.rds --captures captures.csv --detectors detectors.csv
    scrgroup correct estimates.csv --captures captures.csv --detectors detectors.csv
    scrgroup correct estimates.csv --detectors detectors.csv --group-size 2:10 --cohesion 0:1
    """
    flags = dict(locals())
    columns = _columns_by_file(shared.column_choices(column))
    check_out(out)
    with gathered_warnings() as messages:
        start = _starting_point(file, flags, columns)
        sources = shared.given(c_hat=c_hat, corrections=chosen_corrections(flags))
        sources |= _counts(flags, columns["counts"])
        survey = {**flags, "columns": columns["survey"]}
        if captures and (saved := getattr(start, "data", None)):
            survey["detector"] = detector or saved.detector
        sources |= assumed_grouping(flags) | _survey(survey)
        result = with_test(scrgroup.correct(start, seed=seed, **sources), flags)
    show_result(result, messages, as_json, out)


def _survey(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of ``correct`` for capture data, or for a layout without them."""
    takes = _WITH_CAPTURES if flags["captures"] else _WITH_LAYOUT if flags["detectors"] else ()
    for name in (*_WITH_CAPTURES, *_WITH_LAYOUT):
        if flags[name] is not None and name not in takes:
            needs = "--captures" if name in _WITH_CAPTURES else "--detectors, and no --captures"
            raise InputError(f"--{name.replace('_', '-')} goes with {needs}")
    model = {name: flags[name] for name in ("detection_function", "distribution", "model")}
    if flags["captures"]:
        data = shared.read_data(flags["captures"], flags["detectors"], flags)
        return shared.given(data=data, **model) | shared.habitat_options(data.crs, flags, data)
    if not flags["detectors"]:
        return {}
    if len(flags["detectors"]) > 1 or not flags["group_size"]:
        raise InputError(
            "--detectors goes with --captures; or one file, with --group-size and --cohesion"
        )
    same = ("columns", "date_order", "occasion_length", "encoding", "crs")
    layout = scrgroup.read_detectors(
        flags["detectors"][0],
        effort=shared.one_or_each(flags["effort"]),
        occasions=shared.one_or_each(flags["occasions"]),
        **{name: flags[name] for name in same},
    )
    model |= {name: flags[name] for name in ("detector", "sigma", "g0", "lambda0")}
    return shared.given(detectors=layout, **model) | shared.habitat_options(flags["crs"], flags)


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


def _starting_point(
    file: str | None, flags: Mapping[str, Any], columns: Mapping[str, Any]
) -> "Fit":
    from scrgroup.io._files import is_r_file

    numbers = shared.given(**{name: flags[name] for name in ("estimate", "se", "lower", "upper")})
    labels = shared.given(**{name: flags[name] for name in ("level", "parameter", "scale", "unit")})
    if file is not None and is_r_file(file):
        if stated := [*numbers, *labels]:
            raise InputError(f"a saved fit holds its own estimates; leave out --{stated[0]}")
        own = None if flags["captures"] else columns["survey"]
        return scrgroup.read_secr_fit(file, per=flags["per"] or "ha", columns=own)
    if flags["per"]:
        raise InputError(
            "--per converts a saved fit; state a published estimate's unit with --unit"
        )
    if file is not None and not numbers:
        return scrgroup.read_estimates(
            file, columns=columns["estimates"], encoding=flags["encoding"], **labels
        )
    if file is None and "estimate" in numbers:
        if "level" in labels and "lower" not in numbers:
            raise InputError("--level is that of --lower and --upper; the results are always 95%")
        from scrgroup.inference._published import published_unnamed

        state = scrgroup.published if "parameter" in labels else published_unnamed
        return state(**numbers, **labels)
    raise InputError("give either a FILE, or --estimate with --se or with --lower and --upper")


def _counts(flags: Mapping[str, Any], columns: Mapping[str, list[str]]) -> dict[str, Any]:
    sources: dict[str, Any] = {}
    for name in ("detector_counts", "array_counts"):
        if (text := flags[name]) is None:
            continue
        if re.fullmatch(r"[-\d.,;\s]+", text) and not Path(text[:200]).exists():
            sources[name] = re.split(r"[,;\s]+", text.strip(",; "))
        else:
            sources[name], effort = scrgroup.read_counts(
                text, columns=columns, encoding=flags["encoding"]
            )
            sources |= shared.given(effort=effort)
    return sources
