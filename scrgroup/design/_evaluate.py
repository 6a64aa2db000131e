"""What to expect from one layout, or from several side by side."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from scrgroup.core._errors import InputError
from scrgroup.core._fit import announce
from scrgroup.core._scenario import Scenario
from scrgroup.core._sweep import CASE
from scrgroup.design._forecast import Forecast
from scrgroup.design._result import Design, design
from scrgroup.design._survey import Survey, spatial
from scrgroup.design._words import forecast_tables, percent, setting

MOST_LAYOUTS = 500
_MANY_FAILURES = 0.05


def evaluate_design(
    scenario: Scenario | Mapping[str, Scenario],
    *,
    simulations: int = 0,
    seed: int | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
) -> Design:
    """The counts and precision that a survey can expect, with and without allowing for groups.

    Args:
        scenario: One, or several by name. Each case and each cell of a sweep is a row of its own.
        simulations: Surveys to simulate and fit for each row, as a check. By default none is.
        seed: In place of the scenario's seed.
        jobs: Worker processes for the simulations; the default is one for each core.
        progress: Whether to show a bar for them. The default is to, in a terminal.
    """
    from scrgroup.design._plots import comparison_figure, maps_figure

    if simulations < 0 or simulations == 1:
        raise InputError(f"a check needs at least 2 simulated surveys, not {simulations}")
    named = scenario if isinstance(scenario, Mapping) else {"": scenario}
    forecasts = list(_forecasts(named, seed))
    if not 0 < len(forecasts) <= MOST_LAYOUTS:
        raise InputError(f"from 1 to {MOST_LAYOUTS} layouts can be compared, not {len(forecasts)}")
    rows = [{"layout": f.name, "cell": f.cell, **f.facts()} for f in forecasts]
    for row, forecast in zip(rows, forecasts, strict=True) if simulations else ():
        from scrgroup.design._confirm import ordinary_study, simulated_facts

        options = {"seed": forecast.seed, "jobs": jobs, "progress": progress}
        study = ordinary_study(forecast.survey.scenario, simulations, **options)
        row["simulation"] = simulated_facts(study)
    settings = {setting(forecast.survey) for forecast in forecasts}
    figures: dict[str, Any] = {"map": partial(maps_figure, forecasts)}
    if len(rows) > 1:
        figures["comparison"] = partial(comparison_figure, rows)
    result = design(
        forecasts,
        {**({"simulation": rows[0]["simulation"]} if simulations else {}), "layouts": rows},
        warnings=list(_failures(rows)),
        _verdict=list(_ranking(rows)),
        _blocks=[*(settings if len(settings) == 1 else ()), *forecast_tables(rows)],
        _tables={"layouts": rows},
        _figures=figures,
    )
    announce(result.warnings)
    return result


def _forecasts(named: Mapping[str, Scenario], seed: int | None) -> Iterator[Forecast]:
    for title, scenario in named.items():
        axes = spatial(scenario).axes
        for cell, own in (
            [(c.settings, c.scenario) for c in scenario.cells()] if axes else [({}, scenario)]
        ):
            parts = [str(v) if name == CASE else f"{name} = {v}" for name, v in cell.items()]
            name = ", ".join(filter(None, [title if len(named) > 1 else "", *parts])) or title
            yield Forecast(Survey.of(spatial(own)), own.seed if seed is None else seed, name, cell)


def _ranking(rows: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    if len(rows) > 1:
        ranked = sorted(rows, key=lambda row: row["rse_D_pairwise"])
        best, worst = (
            f"{r['layout']} ({percent(r['rse_D_pairwise'])})" for r in (ranked[0], ranked[-1])
        )
        yield (
            f"Of the {len(rows)} compared, the RSE of density is least for {best} and greatest for "
            f"{worst}."
        )


def _failures(rows: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    for row in rows:
        if (found := row.get("simulation")) and found["failed"] > _MANY_FAILURES:
            usual = max(found["failures"], key=found["failures"].get)
            which = f" of {row['layout']!r}" if len(rows) > 1 else ""
            yield (
                f"{found['failed']:.0%} of the simulated surveys{which} could not be fitted (most "
                f"often: {usual}). The simulated precision describes only the others."
            )
