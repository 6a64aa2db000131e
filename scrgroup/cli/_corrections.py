"""From flags to corrections."""

from collections.abc import Mapping
from typing import Any

import scrgroup
from scrgroup.cli._survey_options import given
from scrgroup.core._errors import InputError

_RANGE_POINTS = 5
_FLAGS = {"c-hat": "--chat", "assumed": "--group-size and --cohesion"}


def chosen_corrections(flags: Mapping[str, Any]) -> list[Any] | None:
    """Those that were named, with the settings that other flags give them."""
    names = [*(flags["corrections"] or ()), *["arrays"] * bool(flags["arrays"])]
    for name, stated in (("c-hat", flags["c_hat"]), ("assumed", flags["group_size"])):
        if name in names and stated is None:
            raise InputError(f"the {name} correction needs {_FLAGS[name]}")
    if flags["simulations"] is not None and not (
        flags["test"] or {"pairwise", "bootstrap"} & {*names}
    ):
        raise InputError(
            "--simulations goes with --test-overdispersion, or --correct pairwise or bootstrap"
        )
    if flags["sizes"] and not (flags["group_size"] or flags.get("estimator") == "group"):
        raise InputError("--sizes goes with --group-size, or with --estimator group")
    settings = {
        "arrays": lambda: given(by=flags["arrays"]),
        "pairwise": lambda: given(simulations=flags["simulations"]),
        "bootstrap": lambda: _bootstrap(flags),
    }
    chosen = (name for name in dict.fromkeys(names) if name not in _FLAGS)
    return [{"kind": name, **settings.get(name, dict)()} for name in chosen] or None


def assumed_grouping(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The stated grouping, unless it is meant for the bootstrap alone."""
    names = flags["corrections"] or ()
    if "bootstrap" in names and "assumed" not in names:
        return {}
    stated = given(
        group_size=listed_values(flags, "group_size"), cohesion=listed_values(flags, "cohesion")
    )
    if len(stated) == 1:
        raise InputError("give both --group-size and --cohesion; for one unknown, a range: 0:1")
    return stated and stated | given(sizes=flags["sizes"])


def with_test(result: Any, flags: Mapping[str, Any]) -> Any:
    if not flags["test"]:
        return result
    return scrgroup.overdispersion_test(
        result, seed=flags["seed"], **given(simulations=flags["simulations"])
    )


def _bootstrap(flags: Mapping[str, Any]) -> dict[str, Any]:
    size, strength = listed_values(flags, "group_size"), listed_values(flags, "cohesion")
    if len(size or ()) > 1 or len(strength or ()) > 1:
        raise InputError("the bootstrap takes one group size and one cohesion, not a range")
    from scrgroup.scr.corrections._bootstrap import FEWEST_REFITS

    if flags["simulations"] is not None and flags["simulations"] < FEWEST_REFITS:
        raise InputError(f"the bootstrap needs --simulations of at least {FEWEST_REFITS}")
    return given(
        simulations=flags["simulations"],
        aggregation=size and {"kind": flags["sizes"] or "poisson", "size": size[0]},
        cohesion=strength and {"kind": "shared", "strength": strength[0]},
        progress=True,
    )


def listed_values(flags: Mapping[str, Any], name: str) -> list[float] | None:
    if (text := flags[name]) is None:
        return None
    try:
        if ":" not in text:
            return [float(part) for part in text.split(",")]
        low, high = map(float, text.split(":"))
    except ValueError:
        flag = name.replace("_", "-")
        raise InputError(
            f"--{flag} takes a number, a range LOW:HIGH or a list, not {text!r}"
        ) from None
    points = [low + (high - low) * step / (_RANGE_POINTS - 1) for step in range(_RANGE_POINTS)]
    whole = name == "group_size" and flags["sizes"] == "fixed"
    return list(dict.fromkeys(round(point, 0 if whole else 6) for point in points))
