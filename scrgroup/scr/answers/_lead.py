"""The answers in words, as every front end leads with them, and the numbers behind them."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from scrgroup.core._display import density_unit, value_text
from scrgroup.core._fit import Estimate
from scrgroup.core._narrative import Answer
from scrgroup.core._text import number, text_table
from scrgroup.inference._intervals import Z_95
from scrgroup.scr._change import DENSITY_CHANGES, NUMBER_CHANGES, are_at_one_place
from scrgroup.scr._places import area_in_words, region_word
from scrgroup.scr._timeline import Timeline, surveyed_in_order
from scrgroup.scr.answers._choice import counted_place, is_unknowable_elsewhere

if TYPE_CHECKING:
    from scrgroup.scr._result import SpatialFit

_MOST_CARDS = 4  # of one parameter, where sessions are at different places
_NO_COMMON_GROUND = (
    "These sessions have no surveyed ground that is common to them all, with the same habitat in "
    "each, so they cannot say whether the number has changed."
)


class Lead(NamedTuple):
    """``remarks`` add to what the ``cards`` show."""

    cards: list[Answer]
    remarks: list[str]

    @property
    def sentences(self) -> list[str]:
        return [card.sentence() for card in self.cards]


def lead_of(fit: "SpatialFit") -> Lead:
    cards: list[Answer] = []
    for parameter in dict.fromkeys(row.parameter for row in fit.answers):
        rows = [fit._display.row(row) for row in fit.answers if row.parameter == parameter]
        if len(rows) > _MOST_CARDS:
            ends = [choose(rows, key=lambda row: row.estimate) for choose in (min, max)]
            span = " to ".join(value_text(row, row.estimate) for row in ends)
            about = f"the range of {len(rows)} sessions, whose intervals are in the tables"
            cards.append(Answer(_name(fit, parameter), f"{span} {rows[0].unit}", about))
        else:
            cards += [_card(fit, row) for row in rows]
    remarks = [*_by_turnover(fit), *_greatest_change(fit), *_remarks(fit)]
    return Lead(cards, remarks if cards else [])


def _name(fit: "SpatialFit", parameter: str) -> str:
    facts, options = fit.diagnostics, fit._options
    if parameter == "D":
        spatial = fit._solution.density.spatial
        return (
            "Mean density to expect in the habitat"
            if spatial
            else "Density to expect in such habitat"
        )
    sessions = fit.data.sessions
    order = surveyed_in_order(sessions)
    if parameter == "N_ratio":
        return f"Change in the number present{_other_ground(fit)}"
    if parameter == "N_trend":
        first, last = sessions[order[0]].name, sessions[order[-1]].name
        return f"Trend in the number present, from session {first} to {last}"
    is_named = parameter.endswith("realised")
    place = region_word(options) if is_named else "surveyed area"
    own = facts["region" if is_named else "surveyed"]
    if parameter.startswith("D"):
        return f"Density present in the {place}"
    if "change" in facts and len(own["area"]) == len(sessions):
        own = {"area": [own["area"][order[-1]]]}
    return f"Number present in the {place} of {area_in_words(own, options)}"


def _other_ground(fit: "SpatialFit") -> str:
    """Words for where sessions are compared, if that is not the place whose numbers are given."""
    change, options = fit.diagnostics["change"], fit._options
    counted = "region" if counted_place(fit.diagnostics, options) == "realised" else "surveyed"
    if change["place"] == counted:
        return ""
    return f" on the {area_in_words(change, options)} that every session surveyed"


def _card(fit: "SpatialFit", row: Estimate) -> Answer:
    label = _name(fit, row.parameter)
    if "session" in row.at:
        against = f" against {row.at['against']}" if "against" in row.at else ""
        label += f", session {row.at['session']}{against}"
    value = (
        "not known" if math.isnan(row.estimate) else f"{value_text(row, row.estimate)} {row.unit}"
    )
    return Answer(label, value, _interval(row), _use(fit, row))


def _interval(row: Estimate) -> str:
    limits = f"{value_text(row, row.lower)} to {value_text(row, row.upper)}"
    case = ", in the worst case that was assumed" if "worst_case" in row.extra else ""
    return "no interval" if math.isnan(row.lower) else f"95% interval {limits}{case}"


def _use(fit: "SpatialFit", row: Estimate) -> str:
    if row.parameter in NUMBER_CHANGES:
        return _verdict(row, Timeline.of(fit.data.sessions)).capitalize() + "."
    if math.isnan(row.lower):
        return ""
    if row.estimate == 0:
        return "None was seen. The limit takes detection to be as in the other sessions."
    if row.parameter.startswith("N"):
        return "Use it to manage this population."
    unit, factor = density_unit(row.estimate) if row.unit == "per ha" else ("", 1)
    also = f"That is {number(row.estimate * factor, 3)} {unit}. " if factor > 1e3 else ""
    if row.parameter == "D":
        return f"{also}Use it to compare places."
    return f"{also}This survey cannot tell what to expect elsewhere."


def _verdict(row: Estimate, timeline: Timeline) -> str:
    """Sessions whose order is in doubt may be other sites, or the other way round."""
    if math.isnan(row.lower):
        return "these data cannot say whether it changed"
    if row.lower <= 1 <= row.upper:
        what = "change" if timeline.sure else "a difference"
        return f"there is no evidence of {what}, though one within those limits is not ruled out"
    what = "a decline" if row.upper < 1 else "an increase"
    return f"that is evidence of {what if timeline.sure else 'a real difference'}"


def density_changes(fit: "SpatialFit") -> Iterator[str]:
    """Of the last session against the first, and of the trend, in the density to expect.

    That also allows for the chance by which groups come and go, and so is less well known.
    """
    timeline, last = Timeline.of(fit.data.sessions), {}
    for row in (row for row in fit._rows_to_report if row.parameter in DENSITY_CHANGES):
        last[row.parameter] = row
    if not are_at_one_place(fit.data.sessions):
        timeline = timeline._replace(sure=False)
    for row in last.values():
        step = row.unit.removeprefix("times ")
        what = f"Density changes by a factor of {number(row.estimate, 3)} {step}"
        if row.at:
            later, earlier = (f"session {row.at[key]}" for key in ("session", "against"))
            what = f"Density in {later} is {number(row.estimate, 2)} times that in {earlier}"
            if not row.lower > 0:
                yield f"Density in {later} has no ratio to that in {earlier}: one is not known."
                continue
        how = "uncorrected" if row.correction == "none" else row.correction
        yield f"{what} ({how} {_interval(row)}): {_verdict(row, timeline)}."


def _by_turnover(fit: "SpatialFit") -> Iterator[str]:
    """A number can really change by the luck of which animals came and went, and mean no more."""
    if is_unknowable_elsewhere(fit.diagnostics):
        return
    for change in (row for row in fit.answers if row.parameter == "N_ratio"):
        rows = (row for row in fit._rows_to_report if row.parameter == "D_ratio")
        row = next((row for row in rows if row.at == change.at), None)
        if row and row.lower <= 1 <= row.upper and (change.upper < 1 or change.lower > 1):
            yield (
                f"{'Groups' if fit._display.social else 'Animals'} that come and go by chance "
                "could make a change of that size. In the density to expect there is no evidence "
                f"of change: its ratio has a 95% interval of {row.interval_text}."
            )


def _greatest_change(fit: "SpatialFit") -> Iterator[str]:
    """Since whichever earlier session differs most, if that holds when all of them were tried."""
    from scipy.special import ndtri

    latest = next((row for row in fit.answers if row.parameter == "N_ratio"), None)
    rows = [
        row
        for row in fit._rows_to_report
        if latest and row.parameter == "N_ratio" and row.at.keys() == {"session", "against"}
        if row.at["session"] == latest.at["session"] and row.upper > row.lower > 0
    ]

    def deviate(row: Estimate) -> float:
        limit = row.upper if row.estimate < 1 else row.lower
        return Z_95 * abs(math.log(row.estimate) / math.log(limit / row.estimate))

    clear = [row for row in rows if deviate(row) > -ndtri(0.025 / len(rows))]
    row = max(clear, key=lambda row: abs(math.log(row.estimate)), default=latest)
    if row is not None and row != latest:
        way = "fall" if row.estimate < 1 else "rise"
        what = way if Timeline.of(fit.data.sessions).sure else "difference"
        yield (
            f"The greatest change is since session {row.at['against']}: the number present in "
            f"{row.at['session']} is {number(row.estimate, 2)} times that then (95% interval "
            f"{row.interval_text}). That {what} is clear, even "
            f"as the greatest of {len(rows)} comparisons."
        )


def _remarks(fit: "SpatialFit") -> Iterator[str]:
    sessions = fit.data.sessions
    several = len(surveyed_in_order(sessions)) > 1
    if several and "surveyed" in fit.diagnostics and "change" not in fit.diagnostics:
        yield _NO_COMMON_GROUND
        yield from density_changes(fit)
    seen = {session.name: len(session.animals) for session in sessions}
    for row in (row for row in fit.answers if row.unit == "animals"):
        if round(row.estimate) < (count := seen[row.at.get("session", sessions[0].name)]):
            when = f" in session {row.at['session']}" if "session" in row.at else ""
            yield (  # it would otherwise look like a mistake
                f"More animals were seen{when} ({count:,}) than are counted as present. Only "
                "those whose ranges are centred within the area count, and the model puts the "
                "centres of the others outside it."
            )
            return


def numbers_present(fit: "SpatialFit") -> list[dict[str, Any]]:
    """By region, class and session, each with its ratio to the session before.

    They are of the same places and model as the answers. A total has no region or class.
    """
    if fit.status == "unconverged":
        return []
    sessions = fit.data.sessions
    order = [sessions[index].name for index in Timeline.of(sessions).order]
    surveyed = [sessions[index].name for index in surveyed_in_order(sessions)]
    before = dict(zip(surveyed[1:], surveyed, strict=False))
    ratios = {
        frozenset(item for item in row.at.items() if item[0] != "against"): row
        for row in fit._rows_to_report
        if row.parameter == "N_ratio" and row.at["against"] == before[row.at["session"]]
    }
    parameter = f"N_{counted_place(fit.diagnostics, fit._options)}"
    parts: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
    for row in (row for row in fit._rows_to_report if row.parameter == parameter):
        entry = {**row.at, "number": row.estimate, "lower": row.lower, "upper": row.upper}
        if ratio := ratios.get(frozenset(row.at.items())):
            entry.update(ratio=ratio.estimate, ratio_lower=ratio.lower, ratio_upper=ratio.upper)
        parts.setdefault(tuple(i for i in row.at.items() if i[0] != "session"), []).append(entry)
    return [
        entry
        for part in parts.values()
        for entry in sorted(part, key=lambda entry: order.index(entry.get("session", order[0])))
    ]


FIGURES = ("number", "lower", "upper", "ratio", "ratio_lower", "ratio_upper")


def labels_of(numbers: Sequence[dict[str, Any]]) -> list[str]:
    """The names by which those rows differ: the session, the region and any classes."""
    return list(dict.fromkeys(name for row in numbers for name in row if name not in FIGURES))


def numbers_table(fit: "SpatialFit") -> str:
    """Empty where the answer is the only row."""
    numbers = numbers_present(fit)
    if len(numbers) < 2:
        return ""
    labels, compared = labels_of(numbers), any("ratio" in row for row in numbers)

    def cells(row: dict[str, Any]) -> list[str]:
        count = Estimate(parameter="N", estimate=row["number"])
        figures = [value_text(count, row[key]) for key in FIGURES[:3]]
        ratios = [number(row[key], 3) if key in row else "" for key in FIGURES[3:] if compared]
        return [*(str(row.get(name, "(all)")) for name in labels), *figures, *ratios]

    header = [*labels, "number", "95% lower", "95% upper"]
    header += ["against the one before", "lower", "upper"] if compared else []
    align = "<" * len(labels) + ">" * (len(header) - len(labels))
    ground = _other_ground(fit) if compared else ""
    title = f"The numbers present, and their ratios{ground}" if ground else "The numbers present"
    return f"{title}\n" + text_table(header, [*map(cells, numbers)], align=align)
