"""A saved secr fit as a Fit, with secr's own estimates."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from scrgroup.core._errors import InputError
from scrgroup.core._fit import Fit, announce
from scrgroup.io._files import FilePath
from scrgroup.io.secr._saved_fit import SecrFit, read_secr_facts
from scrgroup.io.secr._saved_rows import UNEVEN_MASH, has_scale, quantities, saved_estimate
from scrgroup.io.secr._stand_in import stand_in_options, translations
from scrgroup.io.tables._columns import Choices
from scrgroup.scr._options import FitOptions
from scrgroup.scr.corrections._external_fit import ExternalFit


def read_secr_fit(path: FilePath, *, per: str = "ha", columns: Choices | None = None) -> Fit:
    """Read a model that R saved from ``secr.fit``, ready for ``correct``. It needs no R.

    The estimates are secr's own. A conditional fit holds no density, so that comes from a refit.

    Args:
        path: An ``.rds`` or ``.RData`` file. Name one of several fits as ``work.RData#fit``.
        per: The area in D's unit: ``ha``, ``km2`` or ``100km2``.
        columns: Maps a role, such as "group", to the name of a covariate of the animals.
    """
    options = FitOptions(per=per, inspect=False)
    saved = read_secr_facts(path, columns=columns)
    saved = replace(saved, parameter_index={k: v for k, v in saved.parameter_index.items() if v})
    rows = tuple(quantities(saved, per))
    fit = ExternalFit(
        estimator="secr",
        estimates=tuple(saved_estimate(saved, row) for row in rows),
        status="converged" if saved.converged else "unconverged",
        diagnostics={"loglik": saved.loglik, "data": saved.data.describe()},
        notes=tuple(_notes(saved)),
        warnings=(*saved.data.warnings, *_warnings(saved)),
        data=saved.data,
        _options=stand_in_options(saved, options),
        _translate=partial(translations, saved, rows),
    )
    announce((*saved.data.warnings, *_swapped_names(saved)))
    return _with_density(fit) if saved.conditional else fit


def _notes(saved: SecrFit) -> Iterator[str]:
    yield f"The estimates are those that secr saved ({saved.detection_function})."
    indices = {
        n: i for n, i in saved.parameter_index.items() if not (saved.classes and n == "pmix")
    }
    if any(len(i) > 1 or not has_scale(saved, n) for n, i in indices.items()):
        yield (
            "A baseline row has factors at their first level and other covariates at zero. A name "
            "with a dot is a coefficient on the link scale."
        )
    if saved.classes and "pmix" in saved.parameter_index:
        yield "A class's share is secr's pmix, and its D is that share of the total."
    if saved.arrays_in_density > 1 and has_scale(saved, "D"):
        yield f"secr's D was divided by the {saved.arrays_in_density} mashed arrays."


def _swapped_names(saved: SecrFit) -> Iterator[str]:
    if saved.classes and saved.classes.mislabelled:
        name, (first, second), _ = saved.classes
        yield (
            f"The levels of {name} are not in alphabetical order, so secr's predict() may show the "
            f"estimates of {first} under {second}, and the reverse. The rows here go by the names "
            "of its coefficients. Check any that you took from R."
        )


def _warnings(saved: SecrFit) -> Iterator[str]:
    yield from _swapped_names(saved)
    if not saved.converged:
        yield "secr's optimiser did not report convergence, so these may not be the estimates."
    if not (saved.covariance.diagonal() > 0).all():
        yield "secr could not compute every variance, and what it lacks cannot be corrected."
    if UNEVEN_MASH in saved.unsupported:
        yield (
            "The sessions mash different numbers of arrays, so the coefficients of D are not of a "
            "density. Refit in secr with details = list(unmash = TRUE), or with `scrgroup fit`."
        )
    if "groups" in saved.unsupported and "D" in saved.parameter_index:
        yield "This fit has secr's groups, such as sexes: D is the density of one, not their total."
    if any("chat" in feature or "c-hat" in feature for feature in saved.unsupported):
        yield "This fit already allows for a c-hat, so a correction may count overdispersion twice."


def _with_density(fit: ExternalFit) -> ExternalFit:
    try:
        refit = fit.stand_in("deriving D")
    except InputError as error:
        reason = str(error).partition(". The fletcher")[0]
        return fit.extended(
            warnings=[f"No D is shown: {reason}. Give secr's derived D with --estimate."]
        )
    translation = fit.translation("deriving D")
    assert translation is not None
    items = translation.items(refit._solution)
    density = tuple(item.row for item in items if item.row.parameter == "D")
    note = "D is the Horvitz-Thompson estimate from a refit, which gave the saved coefficients."
    return replace(fit, estimates=(*density, *fit.estimates)).extended(notes=[note])
