"""The `cjs groups` command."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

import cjs
from cjs.cli._data_options import Reader, with_data
from scrgroup.cli._output import Json, check_out, gathered_warnings, show_result
from scrgroup.cli._survey_options import Out, Seed
from scrgroup.core._errors import InputError

if TYPE_CHECKING:
    from cjs._data import Histories


@with_data
def groups(
    read: Reader,
    model: Annotated[str, Option(metavar="cjs|js|known-fate")] = "cjs",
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
    chains: int = 4,
    draws: Annotated[int, Option(help="Kept from each chain.")] = 1000,
    time_effects: Annotated[
        str, Option(metavar="random|fixed|none", help="For --method likelihood.")
    ] = "random",
    seed: Seed = 1,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Does losing groupmates change the survival of the rest?"""
    check_out(out, "group-fates")
    with gathered_warnings() as messages:
        result = cjs.fit_groups(
            _tracked(read) if model == "known-fate" else read(),
            model,
            method=method,
            survival=survival,
            priors=dict(map(_prior, priors or ())),
            augmentation=augmentation,
            chains=chains,
            draws=draws,
            time_effects=time_effects,
            seed=seed,
        )
    show_result(result, messages, as_json, out)


def _tracked(read: Reader) -> "Histories":
    """A column of fates has to be read as known fates; bare histories are converted later."""
    from cjs.io._fates import FATE_ROLES

    with gathered_warnings():  # the result carries those of the data that it is given
        data = read()
    has_fates = any(use.role in FATE_ROLES for use in data.columns)
    return read(kind="known-fate") if data.kind == "live" and has_fates else data


def _prior(text: str) -> tuple[str, tuple[float, float]]:
    name, _, numbers = text.partition("=")
    try:
        first, second = map(float, numbers.split(","))
    except ValueError:
        raise InputError(
            f"--prior takes a name and two numbers, as in beta1=0,3, not {text!r}"
        ) from None
    return name.strip(), (first, second)
