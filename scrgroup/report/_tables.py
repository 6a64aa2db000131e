"""A result's tables, set out for a reader who does not know the program's names and units.

They are made from the result's text, which is all that every engine and every release has.
"""

from decimal import Decimal, InvalidOperation
from typing import Any

from scrgroup.core._display import Display

_ESTIMATES = ["parameter", "correction", "estimate", "SE", "95% lower", "95% upper"]
_HEADINGS = {
    "SE": "standard error",
    "df": "degrees of freedom",
    "p": "p-value",
    "loglik": "log-likelihood",
    "delta": "behind the best",
    "fitted": "surveys fitted",
}
_CAPTIONS = {"test": "Tests", "coefficient (link scale)": "Coefficients of the model"}


def for_reader(table: dict[str, Any], display: Display, estimates: str) -> dict[str, Any]:
    """``estimates`` is the caption for a table of them that has none."""
    header = table["header"]
    if header[: len(_ESTIMATES)] == _ESTIMATES:
        return {**_estimates(table, display), "caption": table["caption"] or estimates}
    return {
        **table,
        "header": [_HEADINGS.get(name, name) for name in header],
        "caption": table["caption"] or _CAPTIONS.get(header[0], ""),
    }


def _estimates(table: dict[str, Any], display: Display) -> dict[str, Any]:
    """Each quantity once, with a line for each correction's interval."""
    extras = [name for name in table["header"][len(_ESTIMATES) :] if name not in ("unit", "")]
    quantities: dict[tuple[str, str], dict[str, Any]] = {}
    for cells in table["rows"]:
        row = dict(zip(table["header"], cells, strict=True))
        parameter, _, levels = row["parameter"].partition(" [")
        if parameter in display.omitted:
            continue
        unit, factor = display.unit(row.get("unit", ""))
        estimate, se, lower, upper = (_scaled(row[key], factor) for key in _ESTIMATES[2:])
        name = display.name(parameter)
        is_known = name != parameter and (display.social or parameter != "groupmates")
        quantity = {"name": name, "code": parameter * is_known, "levels": levels.removesuffix("]")}
        quantity |= {"estimate": estimate, "unit": unit, "lines": []}
        correction = row["correction"].removesuffix(" *")
        quantities.setdefault((row["parameter"], estimate), quantity)["lines"].append(
            {
                "interval": "none" if lower == "-" else f"{lower} to {upper}",
                "correction": correction,
                "recommended": correction != row["correction"],
                "others": [se, *(row[name] for name in extras)],
            }
        )
    header = ["quantity", "estimate", "95% interval", "correction", "standard error", *extras]
    return {"header": header, "quantities": list(quantities.values())}


def _scaled(text: str, factor: float) -> str:
    """Factors are powers of ten, so the digits stay as they were printed."""
    try:
        value = Decimal(text.replace(",", ""))
    except InvalidOperation:
        return text
    if not value.is_finite():
        return text.replace("inf", "∞")
    if factor == 1 or not value:
        return text
    value = value.scaleb(Decimal(str(factor)).adjusted())
    return f"{value:,f}" if abs(value.adjusted()) < 9 else f"{value:g}"


def texts_of(table: dict[str, Any]) -> list[str]:
    """Its words that may be jargon. A quantity's name is already spelled out."""
    lines = (line for quantity in table.get("quantities", ()) for line in quantity["lines"])
    names = (q["code"] for q in table.get("quantities", ()) if q["code"] not in ("p", ""))
    firsts = (row[0] for row in table.get("rows", ()) if table["header"][0] == "test")
    models = (row[1] for row in table.get("rows", ()) if table["header"][1:2] == ["model"])
    corrections = (line["correction"] for line in lines)
    return [table["caption"], *table["header"], *names, *corrections, *firsts, *models]
