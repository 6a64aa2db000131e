"""What layers of pixels and of polygons have in common."""

from collections.abc import Sequence

from scrgroup.core._errors import InputError, choose_from
from scrgroup.core._types import Floats


def chosen_names(names: Sequence[str], wanted: str | None, source: str) -> dict[str, str]:
    """The bands or attributes to keep, by the names that formulas will use."""
    if wanted is None:
        return {name: name for name in names}
    alike = [name for name in names if name.casefold() == wanted.casefold()]
    found = [wanted] if wanted in names else alike or names
    if len(found) > 1:
        raise InputError(f"{source} has no covariate {wanted!r}; {choose_from(wanted, names)}")
    return {wanted: found[0]}


def spanned(xy: Floats) -> str:
    (left, bottom), (right, top) = xy.min(axis=0), xy.max(axis=0)
    return f"in its own coordinates it spans ({left:.8g}, {bottom:.8g}) to ({right:.8g}, {top:.8g})"
