"""The `design` commands."""

from collections.abc import Mapping
from pathlib import Path
from statistics import median_low
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import scrgroup
from scrgroup.cli._design_options import DesignOptions
from scrgroup.cli._lists import listed_files
from scrgroup.cli._options import Json, with_options
from scrgroup.cli._output import Output, say
from scrgroup.cli._scenarios import Changes, Seed, named_settings
from scrgroup.core._errors import InputError
from scrgroup.core._text import paragraphs

if TYPE_CHECKING:
    from scrgroup import Design, Scenario

Source = Annotated[
    str | None,
    Argument(metavar="[SCENARIO]", help="A TOML file or a built-in name; or give the options."),
]
Pilot = Annotated[
    Path | None,
    Option(metavar="DIR", help="Take whatever is not stated from `fit --out DIR`."),
]
Out = Annotated[
    Path | None,
    Option(help="A folder for maps, tables and the layout [default: SCENARIO-COMMAND]."),
]
_SAVED = ("detectors.csv", "scenario.toml")
_UNNAMED = "design"
_NO_AXES: dict[str, Any] = {"sweep": {}, "cases": {}}

app = typer.Typer(
    help="Plan a survey: its precision, spacing, effort and layout.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


@app.command()
@with_options
def evaluate(
    options: DesignOptions,
    sources: Annotated[
        list[str] | None,
        Argument(metavar="[SCENARIO]...", help="TOML files or built-in names, such as reserve."),
    ] = None,
    layouts: Annotated[
        list[str] | None,
        Option("--layout", metavar="FILE", help="Detectors to compare with the scenario's."),
    ] = None,
    simulate: Annotated[
        int,
        Option(
            "--simulate",
            "--simulations",
            metavar="N",
            show_default=False,
            help="Check it on N simulated surveys.",
        ),
    ] = 0,
    jobs: Annotated[
        int | None, Option(help="Processes for --simulate [default: all cores].")
    ] = None,
    pilot: Pilot = None,
    changes: Changes = None,
    seed: Seed = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """The counts and precision to expect, for one layout or several.

    \b
    scrgroup design evaluate --habitat reserve.shp --detectors 40 --occasions 90 --animals 25 \\
        --group-size 4 --cohesion 0.7 --home-range 300 --trap-rate 0.03
    scrgroup design evaluate --pilot DIR --detectors 60
    scrgroup design evaluate reserve
    """
    output = Output(as_json, out)
    output.check_folder("design evaluate", _SAVED)
    with output.gathering():
        files, stated = listed_files(layouts), options.stated()
        names = _distinct([*(sources or [_UNNAMED]), *files])
        scenarios = [_load(source, pilot, changes, stated) for source in sources or [""]]
        scenarios += [_on_layout(scenarios[0], Path(file)) for file in files]
        result = scrgroup.evaluate_design(
            dict(zip(names, scenarios, strict=True)), simulations=simulate, seed=seed, jobs=jobs
        )
    _deliver(result, output, f"{Path(sources[0] if sources else _UNNAMED).stem}-evaluate")


@app.command()
@with_options
def spacing(
    options: DesignOptions,
    source: Source = None,
    target_rse: Annotated[
        float | None, Option(metavar="SHARE", help="Find the least effort for this RSE of D: 0.2")
    ] = None,
    decline: Annotated[
        float | None, Option(metavar="SHARE", help="Or to detect this decline between two surveys.")
    ] = None,
    power: Annotated[float, Option(help="The chance of detecting the decline.")] = 0.8,
    alpha: Annotated[float, Option(help="The level of its two-sided test.")] = 0.05,
    staying: Annotated[float, Option(help="The share of groups still there next time.")] = 1.0,
    survival: Annotated[float, Option(help="Of animals, but for the decline.")] = 0.75,
    cost_per_detector: Annotated[float, Option(help="To buy and place one.")] = 0.0,
    cost_per_occasion: Annotated[float, Option(help="To keep the survey going.")] = 0.0,
    cost_per_detector_occasion: Annotated[float, Option(help="To run one for an occasion.")] = 0.0,
    max_detectors: Annotated[
        int | None, Option(help="The most to try [default: 4 times the scenario's]")
    ] = None,
    max_occasions: Annotated[
        int | None, Option(help="The most to try [default: 4 times the scenario's]")
    ] = None,
    pilot: Pilot = None,
    changes: Changes = None,
    seed: Seed = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Precision against spacing, detectors and occasions; the least effort for a target."""
    output = Output(as_json, out)
    output.check_folder("design spacing", _SAVED)
    with output.gathering():
        result = scrgroup.design_spacing(
            _load(source, pilot, changes, options.stated(), axes=False),
            target_rse=target_rse,
            decline=decline,
            power=power,
            alpha=alpha,
            staying=staying,
            survival=survival,
            cost_per_detector=cost_per_detector,
            cost_per_occasion=cost_per_occasion,
            cost_per_detector_occasion=cost_per_detector_occasion,
            max_detectors=max_detectors,
            max_occasions=max_occasions,
            seed=seed,
        )
    _deliver(result, output, f"{Path(source or _UNNAMED).stem}-spacing")


@app.command()
@with_options
def optimise(
    options: DesignOptions,
    source: Source = None,
    count: Annotated[
        int | None, Option(help="Detectors, fixed ones included [default: the scenario's].")
    ] = None,
    fixed: Annotated[Path | None, Option(metavar="FILE", help="Sites that must be used.")] = None,
    criterion: Annotated[
        str, Option(metavar="rse|min-n-r", help="min-n-r is secrdesign's, which ignores groups.")
    ] = "rse",
    site_spacing: Annotated[
        float | None,
        Option(
            help="The least distance between detectors [default: 0.75 sigma, if there is room]."
        ),
    ] = None,
    pilot: Pilot = None,
    changes: Changes = None,
    seed: Seed = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Place detectors for the least RSE of density, allowing for groups."""
    output = Output(as_json, out)
    output.check_folder("design optimise", _SAVED)
    with output.gathering():
        stated = options.stated(whole_sizes=True)
        ranges = {name: stated.pop(name) for name in ("sigma", "group_size") if name in stated}
        if source is None:  # beside a scenario these are only what the search averages over
            stated |= {name: median_low(values) for name, values in ranges.items()}
            stated = {"detectors": count, **stated} if count else stated
        result = scrgroup.optimise_design(
            _load(source, pilot, changes, stated, axes=False),
            count=count,
            fixed=fixed,
            **ranges,
            criterion=criterion,
            site_spacing=site_spacing,
            seed=seed,
        )
    _deliver(result, output, f"{Path(source or _UNNAMED).stem}-optimise")


def _load(
    source: str | None,
    pilot: Path | None,
    changes: list[str] | None,
    stated: Mapping[str, Any],
    *,
    axes: bool = True,
) -> "Scenario":
    for name, values in () if axes else stated.items():
        if isinstance(values, list) and len(values) > 1:
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"{flag} takes one value here; `design evaluate` compares several")
    if stated or not source:
        scenario = scrgroup.design_scenario(scenario=source or None, pilot=pilot, **stated)
    else:
        scenario = scrgroup.with_pilot(source, pilot) if pilot else scrgroup.load_scenario(source)
    if not changes:
        return scenario
    # A change need not suit cases that the command will not use.
    return scenario.replace({**({} if axes else _NO_AXES), **named_settings(changes, "--set")})


def _on_layout(scenario: "Scenario", file: Path) -> "Scenario":
    from scrgroup.design._result import with_detector_file

    return with_detector_file(scenario, file)


def _distinct(paths: list[str]) -> list[str]:
    """Short names, unless two would be the same."""
    if len(set(paths)) < len(paths):
        raise InputError(f"{max(paths, key=paths.count)} is given twice")
    # The files of a saved design all have the same names, so their folder tells them apart.
    files = [Path(path).absolute() for path in paths]
    saved = [Path(name).stem for name in _SAVED]
    stems = [file.parent.name if file.stem in saved else file.stem for file in files]
    return [
        stem if stems.count(stem) == 1 else path for stem, path in zip(stems, paths, strict=True)
    ]


def _deliver(result: "Design", output: Output, name: str) -> None:
    """A design is saved even without --out, in a folder of this name."""
    output.show(result)
    if output.as_json and output.folder is None:
        return
    saving = Output()
    try:
        with saving.gathering():
            output.save(result, output.folder or Path(name))
    except InputError as error:
        if output.folder is not None:
            raise
        say(f"No files were kept: {error}. Name a folder with --out.")
    for obstacle in saving.warnings:
        if obstacle not in output.warnings:  # drawing the map may read a file again
            say(paragraphs([obstacle]))
