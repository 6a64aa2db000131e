"""From flags to corrections."""

from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

import scrgroup
from scrgroup.cli._lists import listed_names, listed_numbers
from scrgroup.cli._options import Seed, given
from scrgroup.core._errors import InputError

_FLAGS = {"c-hat": "--chat", "assumed": "--group-size and --cohesion"}


@dataclass(frozen=True, kw_only=True)
class CorrectionOptions:
    """The corrections that were asked for, and their settings."""

    corrections: Annotated[
        list[str] | None,
        Option("--correct", metavar="NAME", help="A correction from `scrgroup list`; or several."),
    ] = None
    c_hat: Annotated[float | None, Option("--chat", "--c-hat", help="Correct by this c-hat.")] = (
        None
    )
    arrays: Annotated[
        str | None,
        Option(
            metavar="COLUMN", help="Correct by replicate arrays, named in this detector column."
        ),
    ] = None
    group_size: Annotated[
        list[str] | None,
        Option(metavar="MEAN", help="Assume this; or a range 2:10, or a list 2,5,10."),
    ] = None
    cohesion: Annotated[
        list[str] | None,
        Option(metavar="0..1", help="Assume this with it; or a range 0:1, or a list."),
    ] = None
    same_class: Annotated[
        float | None,
        Option(metavar="0..1", help="Assume groupmates share a class, such as sex, this often."),
    ] = None
    sizes: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="poisson (default); fixed if assumed; negative-binomial for the group estimator.",
        ),
    ] = None
    test: Annotated[
        bool, Option("--test-overdispersion", help="Test c-hat by simulation from the fit.")
    ] = False
    simulations: Annotated[
        int | None, Option(metavar="N", help="For that test, the bootstrap and the pairwise test.")
    ] = None
    seed: Seed = 1

    def chosen(self, *, for_group_model: bool = False) -> list[Any] | None:
        """Those that were named, with the settings that other flags give them."""
        names = listed_names(self.corrections)
        if self.arrays:
            names.append("arrays")
        for name, stated in (("c-hat", self.c_hat), ("assumed", self.group_size)):
            if name in names and stated is None:
                raise InputError(f"the {name} correction needs {_FLAGS[name]}")
        if self.simulations is not None and not (self.test or {"pairwise", "bootstrap"} & {*names}):
            raise InputError(
                "--simulations goes with --test-overdispersion, or --correct pairwise or bootstrap"
            )
        if self.sizes and not (self.group_size or for_group_model):
            raise InputError("--sizes goes with --group-size, or with --estimator group")
        if self.same_class is not None and not (self.group_size or "bootstrap" in names):
            raise InputError("--same-class goes with --group-size, or with --correct bootstrap")
        settings = {
            "arrays": lambda: given(by=self.arrays),
            "pairwise": lambda: given(simulations=self.simulations),
            "bootstrap": self._bootstrap,
        }
        chosen = (name for name in dict.fromkeys(names) if name not in _FLAGS)
        return [{"kind": name, **settings.get(name, dict)()} for name in chosen] or None

    def assumed_grouping(self, **of_fates: Any) -> dict[str, Any]:
        """The stated grouping, unless it is meant for the bootstrap alone.

        ``of_fates`` are the correlations that stand in for a cohesion, for survival.
        """
        names = listed_names(self.corrections)
        if "bootstrap" in names and "assumed" not in names and not of_fates:
            return {}
        sizes, strengths = self._grouping()
        stated = given(group_size=sizes, cohesion=strengths)
        if of_fates and not (sizes and "correlation" in of_fates):
            raise InputError("for survival give both --group-size and --correlation")
        stated |= of_fates
        if len(stated) == 1:
            raise InputError("give both --group-size and --cohesion; for one unknown, a range: 0:1")
        return stated and stated | given(sizes=self.sizes, same_class=self.same_class)

    def with_test(self, result: Any) -> Any:
        if not self.test:
            return result
        return scrgroup.overdispersion_test(
            result, seed=self.seed, **given(simulations=self.simulations)
        )

    def _grouping(self) -> tuple[list[float] | None, list[float] | None]:
        sizes = listed_numbers(
            self.group_size, "--group-size", ranges=True, whole=self.sizes == "fixed"
        )
        return sizes, listed_numbers(self.cohesion, "--cohesion", ranges=True)

    def _bootstrap(self) -> dict[str, Any]:
        size, strength = self._grouping()
        if len(size or ()) > 1 or len(strength or ()) > 1:
            raise InputError("the bootstrap takes one group size and one cohesion, not a range")
        from scrgroup.scr.corrections._bootstrap import FEWEST_REFITS

        if self.simulations is not None and self.simulations < FEWEST_REFITS:
            raise InputError(f"the bootstrap needs --simulations of at least {FEWEST_REFITS}")
        return given(
            simulations=self.simulations,
            aggregation=size and {"kind": self.sizes or "poisson", "size": size[0]},
            cohesion=strength and {"kind": "shared", "strength": strength[0]},
            same_class=self.same_class,
            progress=True,
        )
