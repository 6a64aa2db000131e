"""The `design` commands."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import scrgroup
from scrgroup.cli._corrections import listed_values
from scrgroup.cli._options import Json
from scrgroup.cli._output import Output, say
from scrgroup.cli._scenarios import Changes, Seed, Source, named_settings
from scrgroup.core._errors import InputError
from scrgroup.core._text import paragraphs

if TYPE_CHECKING:
    from scrgroup import Design, Scenario

Pilot = Annotated[
    Path | None,
    Option(metavar="DIR", help="Take density, detection and grouping from `fit --out DIR`."),
]
Out = Annotated[
    Path | None,
    Option(help="A folder for maps, tables and the layout [default: SCENARIO-COMMAND]."),
]
_SAVED = ("detectors.csv", "scenario.toml")
_NO_AXES: dict[str, Any] = {"sweep": {}, "cases": {}}

app = typer.Typer(
    help="Plan a survey: its precision, spacing, effort and layout.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


@app.command()
def evaluate(
    sources: Annotated[
        list[str],
        Argument(metavar="SCENARIO...", help="TOML files or built-in names, such as reserve."),
    ],
    layouts: Annotated[
        list[Path] | None,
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
    """The counts and precision to expect, for one layout or several."""
    output = Output(as_json, out)
    output.check_folder("design evaluate", _SAVED)
    with output.gathering():
        names = _distinct([*sources, *map(str, layouts or ())])
        scenarios = [_load(source, pilot, changes) for source in sources]
        scenarios += [_on_layout(scenarios[0], file) for file in layouts or ()]
        result = scrgroup.evaluate_design(
            dict(zip(names, scenarios, strict=True)), simulations=simulate, seed=seed, jobs=jobs
        )
    _deliver(result, output, f"{Path(sources[0]).stem}-evaluate")


@app.command()
def spacing(
    source: Source,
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
    max_detectors: Annotated[int | None, Option(help="[default: 4 times the scenario's]")] = None,
    max_occasions: Annotated[int | None, Option(help="[default: 4 times the scenario's]")] = None,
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
            _load(source, pilot, changes, axes=False),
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
    _deliver(result, output, f"{Path(source).stem}-spacing")


@app.command()
def optimise(
    source: Source,
    count: Annotated[
        int | None, Option(help="Detectors, fixed ones included [default: the scenario's].")
    ] = None,
    fixed: Annotated[Path | None, Option(metavar="FILE", help="Sites that must be used.")] = None,
    sigma: Annotated[
        str | None, Option(metavar="A,B|LOW:HIGH", help="Values of sigma to average over.")
    ] = None,
    group_size: Annotated[
        str | None, Option(metavar="A,B|LOW:HIGH", help="Mean group sizes to average over.")
    ] = None,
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
        result = scrgroup.optimise_design(
            _load(source, pilot, changes, axes=False),
            count=count,
            fixed=fixed,
            sigma=listed_values(sigma, "--sigma"),
            group_size=listed_values(group_size, "--group-size", whole=True),
            criterion=criterion,
            site_spacing=site_spacing,
            seed=seed,
        )
    _deliver(result, output, f"{Path(source).stem}-optimise")


def _load(
    source: str, pilot: Path | None, changes: list[str] | None, *, axes: bool = True
) -> "Scenario":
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
        say(paragraphs([obstacle]))
