"""The commands that fit or test a model."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import cjs
from cjs.cli._data_options import HistoryFile
from scrgroup import InputError
from scrgroup.commands import Json, Out, Output, Seed, listed_names, listed_pairs, with_options

if TYPE_CHECKING:
    from cjs._data import Histories

_SIMULATING, _COUNTING = ("bootstrap", "median"), ("deviance", "pearson", "fletcher")


@with_options
def fit(
    histories: HistoryFile,
    models: Annotated[
        list[str] | None,
        Option("--model", metavar="FORMULAS", help="'phi ~ sex; p ~ time'. Repeat it to compare."),
    ] = None,
    model_type: Annotated[
        str | None,
        Option("--type", metavar="cjs|popan", help="popan is Jolly-Seber, with abundance."),
    ] = None,
    fixed: Annotated[
        list[str] | None,
        Option("--fix", metavar="RULE", help="A value for every model: 'p[time=3] = 0'."),
    ] = None,
    corrections: Annotated[
        list[str] | None,
        Option(
            "--correct",
            metavar="NAME",
            help="cluster; a c-hat by gof, median, bootstrap, fletcher, pearson or deviance; or "
            "none [default: cluster, given groups or partners].",
        ),
    ] = None,
    c_hat: Annotated[
        float | None, Option("--chat", "--c-hat", help="A c-hat from elsewhere.")
    ] = None,
    cells: Annotated[
        str | None,
        Option(metavar="observed|possible", help="The histories that a c-hat's df counts."),
    ] = None,
    simulations: Annotated[int | None, Option(help="For the median or bootstrap c-hat.")] = None,
    criterion: Annotated[
        str | None,
        Option(
            metavar="AIC|AICc|QAICc|GAIC",
            help="To rank by [default: QAICc with a c-hat, GAIC with cluster, else AICc]",
        ),
    ] = None,
    pims: Annotated[
        bool, Option("--pims", help="Also give the coefficients and parameter index matrices.")
    ] = False,
    seed: Seed = 1,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Estimate survival, and abundance: CJS, Jolly-Seber, recoveries or known fates."""
    output = Output(as_json, out)
    output.check_folder("cjs")
    texts = ["; ".join([model, *listed_pairs(fixed)]) for model in models or [""]]
    if criterion and len(texts) < 2:
        raise InputError("--criterion ranks models; give --model at least twice")
    chosen = _corrections(listed_names(corrections), c_hat, cells, simulations)
    options: dict[str, Any] = {"model_type": model_type, "corrections": chosen, "seed": seed}
    with output.gathering():
        if len(texts) == 1:
            result: Any = cjs.fit(histories.read(), texts[0], **options)
            result = result.with_pims() if pims else result
        else:
            result = cjs.compare(histories.read(), texts, criterion=criterion, **options)
            shown = (result.best, result.chosen) if pims else ()
            result = replace(
                result, fits=tuple(f.with_pims() if f in shown else f for f in result.fits)
            )
    output.deliver(result)


def _corrections(
    names: list[str], c_hat: float | None, cells: str | None, simulations: int | None
) -> list[dict[str, Any]] | None:
    for flag, value, users in (
        ("--cells", cells, _COUNTING + _SIMULATING),
        ("--simulations", simulations, _SIMULATING),
    ):
        if value is not None and not set(names) & set(users):
            raise InputError(f"{flag} goes with --correct {' or '.join(users)}")
    chosen = [] if c_hat is None else [{"kind": "c-hat", "value": c_hat}]
    for name in names:
        settings: dict[str, Any] = {"kind": name}
        if cells is not None and name in _COUNTING + _SIMULATING:
            settings["cells"] = cells
        if simulations is not None and name in _SIMULATING:
            settings["simulations"] = simulations
        chosen.append(settings)
    return chosen or None


@with_options
def gof(
    histories: HistoryFile,
    closed: Annotated[
        bool, Option("--closed", help="No animal came or went: for the tests of heterogeneity.")
    ] = False,
    tables: Annotated[
        bool, Option("--tables", help="Also print the tables and tests of each occasion.")
    ] = False,
    permute: Annotated[
        bool,
        Option("--permute", help="Test association by permutation, even with 30 or more animals."),
    ] = False,
    permutations: Annotated[
        int | None, Option(metavar="N", help="How many to draw [default: 4999].")
    ] = None,
    seed: Seed = 1,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Test the fit of the CJS model, and say what to fit next."""
    output = Output(as_json, out)
    output.check_folder("gof")
    stated = {} if permutations is None else {"permutations": permutations}
    with output.gathering():
        result = cjs.goodness_of_fit(
            histories.read(), closed=closed, permute=permute, seed=seed, **stated
        )
    output.deliver(result, tables=tables)


@with_options
def pairs(
    histories: HistoryFile,
    bootstrap: Annotated[
        int, Option(metavar="B", help="Replicates for the conditional estimates; 0 for none.")
    ] = 1000,
    seed: Seed = 1,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Estimate the correlations between mates, and survival that allows for them."""
    output = Output(as_json, out)
    output.check_folder("pairs")
    with output.gathering():
        result = cjs.fit_pairs(histories.read(), bootstrap=bootstrap, seed=seed)
    output.deliver(result)


@with_options
def groups(
    histories: HistoryFile,
    model: Annotated[
        str, Option(metavar="cjs|js|known-fate", help="js also counts members never seen.")
    ] = "cjs",
    method: Annotated[
        str, Option(metavar="bayes|likelihood", help="likelihood also tests beta1 = 0.")
    ] = "bayes",
    survival: Annotated[
        str, Option(metavar="TERMS", help="Further terms of survival: 'year + weight'.")
    ] = "1",
    priors: Annotated[
        list[str] | None,
        Option(
            "--prior", metavar="NAME=A,B", help="A mean and SD, or df and scale: sigma_time=4,2"
        ),
    ] = None,
    augmentation: Annotated[
        int | None, Option(help="In js, the most in a group [default: twice the most seen].")
    ] = None,
    chains: Annotated[int, Option(help="Separate runs of the sampler, which should agree.")] = 4,
    draws: Annotated[int, Option(help="Kept from each chain.")] = 1000,
    time_effects: Annotated[
        str, Option(metavar="random|fixed|none", help="For --method likelihood.")
    ] = "random",
    seed: Seed = 1,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Does losing groupmates change the survival of the rest?"""
    output = Output(as_json, out)
    output.check_folder("group-fates")
    with output.gathering():
        result = cjs.fit_groups(
            _tracked(histories) if model == "known-fate" else histories.read(),
            model,
            method=method,
            survival=survival,
            priors=dict(map(_prior, listed_pairs(priors))),
            augmentation=augmentation,
            chains=chains,
            draws=draws,
            time_effects=time_effects,
            seed=seed,
        )
    output.deliver(result)


def _tracked(histories: HistoryFile) -> "Histories":
    """A column of fates has to be read as known fates; bare histories are converted later."""
    from cjs.io._fates import FATE_ROLES

    with Output().gathering():  # the result carries those of the data that it is given
        data = histories.read()
    has_fates = any(use.role in FATE_ROLES for use in data.columns)
    return histories.read(kind="known-fate") if data.kind == "live" and has_fates else data


def _prior(text: str) -> tuple[str, tuple[float, float]]:
    name, _, numbers = text.partition("=")
    try:
        first, second = map(float, numbers.split(","))
    except ValueError:
        raise InputError(
            f"--prior takes a name and two numbers, as in beta1=0,3, not {text!r}"
        ) from None
    return name.strip(), (first, second)
