"""What scrgroup's app asks about capture histories. It finds this as an entry point."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from cjs.io._roles import numbered_runs

_OF_SURVIVAL = {"age2": "Newly marked or not"}
_PARAMETERS: dict[str, dict[str, tuple[str, dict[str, str]]]] = {
    "live": {
        "phi": ("Survival", _OF_SURVIVAL),
        "p": ("The chance of recapture", {"trap": "Whether it was caught last time"}),
    },
    "recovery": {"S": ("Survival", _OF_SURVIVAL), "r": ("The chance of being found dead", {})},
    "known-fate": {"S": ("Survival", {})},
}


def _questions(
    check: Mapping[str, Any], as_term: Callable[[str], str]
) -> Iterator[tuple[str, str, dict[str, str]]]:
    columns, terms = check["columns"], {}
    if any(c["role"] == "sex" or c["detail"].startswith("sex ") for c in columns):
        terms["sex"] = "Sex"
    strata = check["data"].get("strata", ())
    if len(strata) > 2 * len(terms):
        terms["stratum"] = f"Stratum ({'; '.join(strata)})"
    names = [c["column"] for c in columns if c["role"].startswith("covariate")]
    # Columns such as weight_1 and weight_2 are one covariate.
    stems = {names[at]: stem for stem, run in numbered_runs(names).items() for at in run.values()}
    terms |= {as_term(name): name for name in (stems.get(name, name) for name in names)}
    terms |= {"time": "Occasion", "Time": "A trend over time"}
    for parameter, (name, own) in _PARAMETERS[check["data"]["kind"]].items():
        yield parameter, f"{name} differs by", {**terms, **own}


FORM: dict[str, Any] = {
    "title": "Survival, from capture histories",
    "command": ["cjs"],
    "suffixes": [".inp"],
    "examples": {"birds.csv": "histories"},
    "files": {
        "histories": {"label": "Capture histories"},
        "occasions": {"label": "Table of occasions", "flag": "--occasion-covariates"},
    },
    "columns": {
        "animal": "Animal",
        "history": "Capture history",
        "frequency": "Number of animals",
        "occasion": "Occasion",
        "date": "Date",
        "seen": "Seen or not",
        "sex": "Sex",
        "group": "Social group",
        "partner": "Mate",
        "fate": "Fate",
        "lost": "Not released",
        "released": "Released",
        "dead": "Dead",
        "alive": "Alive",
        "entry": "Date of entry",
        "exit": "Date of exit",
        "death": "Date of death",
    },
    "reading": [
        {
            "flag": "--kind",
            "label": "Kind of record",
            "choices": {
                "": "As the file shows",
                "live": "Live recaptures",
                "recovery": "Recoveries of the dead",
                "known-fate": "Known fates",
            },
        },
        {
            "flag": "--occasion-length",
            "label": "Length of an occasion",
            "hint": "year, month or days",
        },
        {"flag": "--occasions", "label": "Occasions", "hint": "2003:2012"},
        {"flag": "--intervals", "label": "Time between occasions", "hint": "1,2,0.5"},
        {"flag": "--strata", "label": "Names of strata", "hint": "sex=male,female"},
        {"flag": "--covariates", "label": "Names of covariates", "hint": "weight,length"},
        {"flag": "--sheet", "label": "Sheet of the workbook"},
        {"flag": "--pad", "label": "Restore leading zeros", "switch": True},
        {"flag": "--any-state", "label": "Anything but 0 means seen", "switch": True},
        {"flag": "--pool", "label": "Treat all strata as one", "switch": True},
    ],
    "fitting": [
        {
            "flag": "--type",
            "label": "Estimate",
            "choices": {"": "Survival", "popan": "Survival and numbers (Jolly-Seber)"},
        },
        {
            "flag": "--correct",
            "label": "Allow for groups by",
            "choices": {
                "": "Groups or mates, if the file names them",
                "gof": "The tests of fit (a c-hat)",
                "median": "Simulation (the median c-hat)",
            },
        },
    ],
    "questions": _questions,
}
