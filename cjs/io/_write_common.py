"""What the two writers share: the text of histories, and the settings that go in comments."""

from collections.abc import Iterable, Mapping

import numpy as np

from cjs._data import Histories
from scrgroup.core._errors import InputError
from scrgroup.core._types import Column


def history_texts(data: Histories) -> list[str]:
    """One digit an occasion for live recaptures, and otherwise LDLD."""
    halves = [data.seen] if data.kind == "live" else [data.seen, data.dead]
    digits = np.stack(halves, axis=2).astype(np.uint8) + ord("0")
    digits[~data.surveyed] = ord(".")
    return digits.reshape(len(digits), -1).view(f"S{digits[0].size}")[:, 0].astype(str).tolist()


def settings(data: Histories) -> dict[str, Iterable[object]]:
    """Those that differ from what a reader would assume."""
    stated: dict[str, Iterable[object]] = {}
    if data.kind != "live":
        stated["kind"] = [data.kind]
    if data.from_m_array:
        stated["form"] = ["m-array"]
    if data.occasions != tuple(str(n + 1) for n in range(len(data.occasions))):
        stated["occasions"] = data.occasions
    if (data.intervals != 1).any() or "occasions" in stated:  # names can imply intervals
        stated["intervals"] = data.intervals.tolist()
    return stated


def usual_strata(data: Histories) -> tuple[str, ...]:
    """Those that a table gives by default."""
    sexes = data.covariates.get("sex")
    labelled = sexes is not None and sexes.dtype == object and sexes.ndim == 1 and all(sexes)
    return ("sex",) if labelled else ()


def flat_columns(covariates: Mapping[str, Column]) -> dict[str, Column]:
    """A covariate that changes with time becomes weight_1, weight_2 and so on."""
    flat: dict[str, Column] = {}
    for name, values in covariates.items():
        parts = (
            {name: values}
            if values.ndim == 1
            else {f"{name}_{n}": v for n, v in enumerate(values.T, start=1)}
        )
        if clash := flat.keys() & parts.keys():
            raise InputError(f"two covariates would both be written as {clash.pop()!r}; rename one")
        flat |= parts
    return flat


def has_usable_names(data: Histories) -> bool:
    names = data.animals
    return all(name and name == name.strip() for name in names) and len(set(names)) == len(
        data.seen
    )
