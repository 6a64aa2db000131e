"""The commands that take a scenario, and the one that lists them."""

import re
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

import scrgroup
from scrgroup.cli._lists import listed_numbers, listed_pairs
from scrgroup.cli._options import Json
from scrgroup.cli._output import Output, say
from scrgroup.core._errors import InputError
from scrgroup.core._text import for_json, paragraphs, text_table

Source = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from `scrgroup list`.")
]
Seed = Annotated[int | None, typer.Option(help="In place of the scenario's seed.")]
Replicate = Annotated[int, typer.Option(help="Which of a study's replicates, from 0.")]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a setting: detection.sigma=2"),
]


def run(
    source: Annotated[
        str | None,
        typer.Argument(
            metavar="[SCENARIO]",
            help="A TOML file, or a name from `scrgroup list`; or give --pilot.",
        ),
    ] = None,
    pilot: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="A fit's folder. It gives the whole survey, or a scenario's values.",
        ),
    ] = None,
    group_size: Annotated[
        list[str] | None, typer.Option(metavar="MEAN", help="Sizes to try: 1,4,8 or a range 2:10.")
    ] = None,
    cohesion: Annotated[
        list[str] | None, typer.Option(metavar="0..1", help="Values to try: 0,0.5 or a range 0:1.")
    ] = None,
    replicates: Annotated[int | None, typer.Option(help="For each cell of the sweep.")] = None,
    seed: Seed = None,
    jobs: Annotated[int | None, typer.Option(help="Worker processes [default: all cores].")] = None,
    changes: Changes = None,
    out: Annotated[
        Path | None,
        typer.Option(
            help="A folder for all results, in which a run resumes [default: figures only, in "
            "SCENARIO-figures]."
        ),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run a simulation study: how wrong is the usual analysis?"""
    from scrgroup.study._runner import run_study

    output = Output(as_json, out)
    with output.gathering():
        sizes = listed_numbers(group_size, "--group-size", ranges=True)
        strengths = listed_numbers(cohesion, "--cohesion", ranges=True)
        scenario = _changed(_to_study(source, pilot, sizes, strengths), changes)
        try:
            study = run_study(scenario, replicates, seed, out, None, jobs=jobs, scheduler=scheduler)
        except KeyboardInterrupt as stop:
            hint = ["With --out, a run is saved as it goes."] if out is None else []
            say(" ".join(["Stopped.", *hint, *getattr(stop, "__notes__", ())]))
            raise
    output.deliver(study, Path(source).stem if source else "pilot")


def _to_study(
    source: str | None, pilot: Path | None, sizes: list[float] | None, strengths: list[float] | None
) -> "scrgroup.Scenario":
    if source is None:
        if pilot is None:
            raise InputError(
                "give a scenario, such as quickstart, or a fit's folder as --pilot DIR"
            )
        return scrgroup.pilot_scenario(pilot, group_size=sizes, cohesion=strengths)
    if sizes or strengths:
        return scrgroup.design_scenario(
            scenario=source, pilot=pilot, group_size=sizes, cohesion=strengths
        )
    return scrgroup.with_pilot(source, pilot) if pilot else scrgroup.load_scenario(source)


def replay(
    source: Annotated[
        str, typer.Argument(metavar="STUDY", help="A study's folder, or its scenario.")
    ],
    replicate: Replicate = 0,
    cell: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Each swept value.")
    ] = None,
    estimator: Annotated[
        str | None, typer.Option(help="Which of the study's to fit [default: the first]")
    ] = None,
    seed: Seed = None,
    changes: Changes = None,
    out: Annotated[Path | None, typer.Option(help="A folder for its report.")] = None,
    as_json: Json = False,
) -> None:
    """Fit one replicate of a study again, and show its result or its error in full."""
    from scrgroup.report._loading import stored_scenario

    output = Output(as_json, out)
    output.check_folder()
    with output.gathering():
        scenario = scrgroup.load_scenario(stored_scenario(Path(source)) or source)
        settings = named_settings(cell, "--cell")
        fit = _changed(scenario, changes).replay(
            replicate, cell=settings, estimator=estimator, seed=seed
        )
    output.deliver(fit.extended(diagnostics={"replicate": replicate}))


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that --out wrote.")],
    as_json: Json = False,
) -> None:
    """Make the HTML report of a stored study or fit."""
    from scrgroup.report._loading import report_of

    output = Output(as_json)
    with output.gathering():
        result = scrgroup.load(folder)
        page = report_of(result, folder)
    text = "" if as_json else result.summary(warnings=False)
    output.show_document({**result.to_dict(), "report": str(page)}, text)
    output.say_written([page])


def examples(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to copy them.")] = Path(),
    as_json: Json = False,
) -> None:
    """Copy the example data and scenarios of the how-to pages into a folder."""
    paths = scrgroup.copy_examples(folder)
    Output(as_json).show_document({"files": list(map(str, paths))}, "\n".join(map(str, paths)))


def simulate(
    source: Source,
    out: Annotated[Path, typer.Option(help="A folder for the survey's files.")],
    seed: Seed = None,
    cell: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="A swept value, or any other setting to change."),
    ] = None,
    changes: Changes = None,
    replicate: Replicate = 0,
    file_format: Annotated[
        str,
        typer.Option(
            "--format", metavar="csv|secr|inp", help="Tables, or the files of secr or MARK."
        ),
    ] = "csv",
    as_json: Json = False,
) -> None:
    """Simulate one survey, and write it as files that any program can read."""
    from scrgroup.core._sweep import changes_for
    from scrgroup.report._folders import save_simulation

    output = Output(as_json)
    with output.gathering():
        scenario = _changed(scrgroup.load_scenario(source), changes)
        settings = named_settings(cell, "--cell")
        simulation = scenario.simulation(seed=seed, cell=settings, replicate=replicate)
        output.warnings += scenario.replace(changes_for(settings, scenario.cases)).notes
        paths = save_simulation(simulation, out, file_format)
    if scenario.axes and not settings:
        say(
            "This survey follows the scenario's own values; choose a cell of its sweep with --cell."
        )
    truth = ", ".join(
        f"{name} = {value:.6g}"
        for name, value in simulation.truth.items()
        if not re.search(r"\[(time|group)=", name)
    )
    document = {"files": [str(path) for path in paths], "truth": simulation.truth}
    text = f"{simulation.data.summary()}\n{paragraphs([f'True values: {truth}'])}"
    output.show_document(for_json({**document, "data": simulation.data.describe()}), text)
    output.say_written(paths)


def list_all(as_json: Json = False) -> None:
    """List the built-in scenarios and the installed plugins."""
    from scrgroup.core._registry import FAMILIES

    sections: dict[str, list[dict[str, Any]]] = {
        "scenarios": [{"name": n, "description": t} for n, t in scrgroup.list_scenarios().items()]
    }
    for family in FAMILIES:
        sections[f"{family}s"] = [
            {
                "name": name,
                "description": plugin.headline(),
                "settings": list(plugin.model_fields),
            }
            for name, plugin in scrgroup.plugins(family).items()
        ]
    tables = (
        text_table([title, ""], [[row["name"], row["description"]] for row in rows], align="<<")
        for title, rows in sections.items()
    )
    Output(as_json).show_document(sections, "\n\n".join(tables))


def _changed(scenario: Any, changes: list[str] | None) -> Any:
    return scenario.replace(named_settings(changes, "--set")) if changes else scenario


def named_settings(pairs: list[str] | None, flag: str) -> dict[str, Any]:
    settings = {}
    for pair in listed_pairs(pairs):
        name, equals, text = map(str.strip, pair.partition("="))
        if not (name and equals):
            raise InputError(f"{flag} takes NAME=VALUE, such as aggregation.size=4, not {pair!r}")
        try:
            settings[name] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            settings[name] = text
    return settings
