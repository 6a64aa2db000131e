"""The `cjs fit` command."""

from typing import Annotated, Any

from typer import Option

import cjs
from cjs.cli._data_options import Reader, with_data
from scrgroup.cli._output import Json, check_out, gathered_warnings, show_result
from scrgroup.cli._survey_options import Out, Seed, given
from scrgroup.core._errors import InputError

_SIMULATING, _COUNTING = ("bootstrap", "median"), ("deviance", "pearson", "fletcher")


@with_data
def fit(
    read: Reader,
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
        Option(metavar="AIC|AICc|QAICc", help="[default: QAICc with a c-hat, else AICc]"),
    ] = None,
    pims: Annotated[
        bool, Option("--pims", help="Also give the coefficients and parameter index matrices.")
    ] = False,
    seed: Seed = 1,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Estimate survival, and abundance: CJS, Jolly-Seber, recoveries or known fates."""
    check_out(out, "cjs")
    texts = ["; ".join([model, *(fixed or ())]) for model in models or [""]]
    if criterion and len(texts) < 2:
        raise InputError("--criterion ranks models; give --model at least twice")
    chosen = _corrections(corrections or [], c_hat, cells, simulations)
    options: dict[str, Any] = {"model_type": model_type, "corrections": chosen, "seed": seed}
    with gathered_warnings() as messages:
        if len(texts) == 1:
            result: Any = cjs.fit(read(), texts[0], **options)
            result = result.with_pims() if pims else result
        else:
            result = cjs.compare(read(), texts, criterion=criterion, **options)
            result = result.with_best(result.best.with_pims()) if pims else result
    show_result(result, messages, as_json, out)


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
        settings = given(cells=cells) if name in _COUNTING + _SIMULATING else {}
        settings |= given(simulations=simulations) if name in _SIMULATING else {}
        chosen.append({"kind": name, **settings})
    return chosen or None
