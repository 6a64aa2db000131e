"""The Design page: a map of cameras, and the precision to expect of them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import shapely
from htmltools import Tag, TagChild, TagList, tags
from shapely.geometry.base import BaseGeometry
from shiny import Session, reactive, ui

from scrgroup.app import _page as parts
from scrgroup.app import _planning
from scrgroup.app._analyse import Analyse, pilot_name, pilot_offer
from scrgroup.app._file_roles import FileRole, Upload
from scrgroup.app._forms import flag, number, typed, with_labels
from scrgroup.app._jobs import Desk
from scrgroup.app._page import REPORT, RESULTS, Page
from scrgroup.app._planning import CSV, GPX, LAYOUT, Forecast, Plan, Sites
from scrgroup.app._shelf import Shelf
from scrgroup.app._work import Outcome, Request
from scrgroup.core._errors import InputError
from scrgroup.design._forecast_text import Outlook, error_text
from scrgroup.io._report import counted
from scrgroup.io.geo._projection import is_on_earth
from scrgroup.io.scenarios._loading import built_in_folder, read_settings

_ROLES = {
    "habitat": FileRole(
        label="Boundary",
        flag="--habitat",
        caution="The forecast takes all the animals to live within this boundary, as in a fence",
    ),
    "exclude": FileRole(label="No-go area", flag="--exclude"),
    "detectors": FileRole(label="Cameras", flag="--detectors"),
}
_LABELS = {
    "detectors": "Cameras",
    "occasions": "Days",
    "spacing": "Spacing (km)",
    "density": "Animals",
    "home_range": "Home range (km²)",
    "trap_rate": "Detections per camera-day",
    "group_size": "Mean group size",
    "cohesion": "Cohesion",
    "crs": "EPSG code",
}
_PER = {"100km2": "per 100 km²", "km2": "per km²", "ha": "per hectare", "all": "in the whole area"}
_AIMS = {"fixed": "the number present", "poisson": "the density"}
_TOOLS = {"move": "Move", "add": "Add", "remove": "Remove"}
_EFFORT = {"detectors", "spacing", "occasions", "distribution"}
_HOPELESS = "Could not be estimated"
_BY_HAND = "placed by hand"
# Advice that is for a scenario or a terminal, as it is said here.
_ADVICE = {
    "; check it with --simulate": "",
    " See --site-spacing.": "",
    "The RSE": "The error above",
    "habitat.crs": "“EPSG code”",
    "detectors: ": "",
    "detectors.occasions:": "“Days”",
    "population: this": "this density",
    " A density is per 100 km2; `per` changes that": "",
}


class _Kept(NamedTuple):
    plan: Plan
    files: tuple[Any, ...]
    forecast: Forecast

    @property
    def assumptions(self) -> tuple[Any, ...]:
        return *(pair for pair in self.plan.settings if pair[0] not in _EFFORT), self.files


class Design(Page):
    name, title = "design", "Design"
    purpose = "How precise would a survey be, and where should the cameras go?"

    @staticmethod
    def layout() -> TagChild:
        def dial(name: str, *values: float, step: float | None = None) -> Tag:
            return parts.dial(name, _LABELS[name], *values, step=step)

        area = parts.panel(
            "The area",
            Shelf.layout("Drop a boundary, or your cameras"),
            parts.folded(
                "Which files?",
                parts.hint(
                    "A shapefile with its side files or zipped, GeoPackage, GeoJSON or KML. "
                    "Cameras may also be a table or GPX. If no file states its projection, give "
                    "its code."
                ),
                parts.number_box("crs", _LABELS["crs"], update_on="blur"),
            ),
            step=1,
        )
        effort = parts.panel(
            "The effort",
            ui.output_ui("placed"),
            tags.div(
                dial("detectors", 60, 4, 200, step=1),
                ui.input_checkbox("fill", "Spread them over the whole area", value=True),
                ui.panel_conditional("!input.fill", dial("spacing", 3, 0.05, 20)),
                class_="grid-controls",
            ),
            dial("occasions", 60, 5, 365, step=1),
            step=2,
        )
        sources = {"stated": "As set here", "pilot": "From a pilot"}
        species = parts.panel(
            "The animals",
            ui.input_radio_buttons("source", None, sources, inline=True),
            ui.panel_conditional(
                "input.source === 'stated'",
                parts.hint("These begin as an example. Set each for your species."),
                parts.dial(
                    "density",
                    _LABELS["density"],
                    12,
                    0.5,
                    500,
                    unit=parts.choice("per", "Counted", _PER),
                ),
                dial("home_range", 60, 0.1, 2000),
                dial("trap_rate", 0.05, 0.001, 1),
                parts.hint("Over all cameras, counting each animal of a group."),
                dial("group_size", 8, 1, 30, step=0.5),
                dial("cohesion", 0.75, 0, 1, step=0.05),
                parts.hint(parts.COHESION),
            ),
            ui.panel_conditional("input.source === 'pilot'", ui.output_ui("pilot")),
            step=3,
        )
        tools = (
            tags.button(
                label, data_tool=tool, aria_pressed=str(tool == "move").lower(), class_="btn"
            )
            for tool, label in _TOOLS.items()
        )
        result = parts.panel(
            "What to expect",
            ui.output_ui("stale"),
            tags.div(ui.output_ui("answer"), class_="in-view"),
            tags.div(
                parts.actions(tags.span(*tools, class_="tools"), ui.output_ui("undo")),
                parts.actions(ui.output_ui("optimising"), parts.choice("aim", "for", _AIMS)),
                class_="toolbar",
            ),
            ui.output_ui("search"),
            tags.div(Tag("svg", id="design-map", class_="map", data_tool="move", aria_label="Map")),
            *map(ui.output_ui, ("doubts", "outputs", "kept", "command")),
        )
        return parts.columns(TagList(area, effort, species), result)

    def __init__(self, session: Session, desk: Desk, analyse: Analyse) -> None:
        super().__init__(session, desk)
        self._analyse, examples = analyse, _examples(desk)
        self._shelf = Shelf(self, lambda: _ROLES, lambda: examples)
        # Every layout so far, for undoing. None is the grid.
        self._layouts = reactive.Value[tuple[Sites | None, ...]]((None,))
        self._drawn = reactive.Value[Forecast | None](None)
        self._kept = reactive.Value[tuple[_Kept, ...]](())
        self._last_places: dict[str, Any] = {}
        self._keep_when: Sites | None = None
        self._forecast, self._search, self._reading = self.job(), self.job(), self.job()
        self._forecast.follow(lambda: self._request() if self.is_open() else None)
        self._reading.follow(self._cameras_request)
        parts.whenever(self._places, self._start_afresh)
        parts.whenever(self._forecast.success, self._take_forecast)
        parts.whenever(self._reading.success, self._take_cameras)
        parts.whenever(self._search.success, self._take_optimum)
        reactive.effect(self._draw)
        self.on(
            edit=self._edit,
            undo_edit=lambda _: self._layouts.set(self._layouts()[:-1] or (None,)),
            grid=lambda _: self._place(None),
            optimise=self._optimise,
            cancel_optimise=lambda _: self._search.cancel(),
            keep=lambda _: self._keep(),
            restore=self._restore,
            forget=self._forget,
            fit_pilot=lambda _: analyse.start_fit(),
        )
        self.show(
            placed=self._show_placed,
            pilot=self._show_pilot,
            stale=self._show_stale,
            answer=self._show_answer,
            undo=lambda: parts.button("undo_edit", "Undo", disabled=len(self._layouts()) < 2),
            optimising=self._show_optimising,
            search=self._show_search,
            doubts=self._show_doubts,
            outputs=self._show_outputs,
            kept=self._show_kept,
            command=self._show_command,
        )
        for name, file in (("gpx", GPX), ("csv", CSV)):
            self.offer(name, file, self._layout_file, file)
        self.offer("report", f"design-{REPORT}", self._report)
        self.offer("everything", "design.zip", self._everything)

    def _sites(self) -> Sites | None:
        return self._layouts()[-1]

    def _place(self, sites: Sites | None) -> None:
        if sites != self._sites():
            self._layouts.set((*self._layouts(), sites))

    def _named(self) -> dict[str, str]:
        return {use: name for name, use in self._shelf.uses().items() if use}

    def _places(self) -> dict[str, Any]:
        named = self._named()
        return {role: self._shelf.parts_of(named[role]) for role in named.keys() - {"exclude"}}

    def _crs(self) -> str | None:
        return None if self.input.crs() is None else f"EPSG:{self._whole('crs')}"

    def _stated(self, name: str, scale: float = 1) -> float:
        """Rounded as the command will show it."""
        value = self.number(name, _LABELS[name])
        if value <= 0 and name != "cohesion":
            raise InputError(f"“{_LABELS[name]}” must be above 0")
        return float(typed(value * scale))

    def _whole(self, name: str) -> int:
        if not (value := self._stated(name)).is_integer():
            raise InputError(f"“{_LABELS[name]}” must be a whole number")
        return int(value)

    def _request(self, *, searching: bool = False) -> Request:
        areas = {role: name for role, name in self._named().items() if role != "detectors"}
        settings: dict[str, Any] = dict(areas)
        files, sites = self._shelf.parts_of(*areas.values()), self._sites()
        if crs := self._crs():
            settings["crs"] = crs
        if sites is None:
            settings["detectors"] = self._whole("detectors")
            if not (searching or self.input.fill()):
                settings["spacing"] = self._stated("spacing", 1000)
        elif searching:
            settings["detectors"] = len(sites.places)
        settings["occasions"] = self._whole("occasions")
        if self.input.source() != "pilot":
            settings |= self._species()
        elif pilot := self._analyse.spatial_fit():
            settings["pilot"] = RESULTS
            files += ((RESULTS, pilot.folder / RESULTS),)
        else:
            raise InputError("there is no pilot yet. Fit one, or choose “As set here”")
        if searching:
            settings["distribution"] = "fixed" if self.input.aim() == "fixed" else "poisson"
        plan = Plan(tuple(settings.items()), None if searching else sites)
        return Request((plan,), files, _planning.optimise if searching else _planning.evaluate)

    def _species(self) -> dict[str, Any]:
        per, value = self.input.per(), self._stated("density")
        species: dict[str, Any] = {"animals" if per == "all" else "density": value}
        if per in ("km2", "ha"):
            species["per"] = per
        names = ("home_range", "trap_rate", "group_size", "cohesion")
        return species | {name: self._stated(name) for name in names}

    def _cameras_request(self) -> Request | None:
        if "detectors" not in (named := self._named()):
            self._reading.clear()
            return None
        arguments = named["detectors"], named.get("habitat"), self._crs()
        files = self._shelf.parts_of(*filter(None, arguments[:2]))
        return Request(arguments, files, _planning.read_cameras)

    def _start_afresh(self, places: dict[str, Any]) -> None:
        """Cameras belong to their area. Undo still brings them back."""
        if places != self._last_places:
            if places.get("habitat") != self._last_places.get("habitat"):
                self._drawn.set(None)
            self._last_places = places
            self._search.cancel()
            self._place(None)

    def _take_cameras(self, outcome: Outcome) -> None:
        if outcome.request == parts.if_valid(self._cameras_request):
            self._place(outcome.value)

    def _take_forecast(self, outcome: Outcome) -> None:
        self._drawn.set(outcome.value)
        if self._keep_when and _plan_of(outcome).sites == self._keep_when:
            self._keep_when = None
            self._keep()

    def _optimise(self, _: Any) -> None:
        self._keep()
        self._search.attempt(lambda: self._request(searching=True))

    def _take_optimum(self, outcome: Outcome) -> None:
        plan = _plan_of(outcome)
        origin = f"optimised for {_AIMS[plan.keywords['distribution']]}"
        command = tuple(plan.words("optimise"))
        self._keep_when = replace(outcome.value, origin=origin, command=command)
        self._place(self._keep_when)

    def _on_map(self, drawn: Forecast) -> Sites:
        """An edit shows at once, before its forecast."""
        sites = self._sites()
        return sites if sites and sites.crs == drawn.sites.crs else drawn.sites

    def _edit(self, event: Mapping[str, Any]) -> None:
        if (drawn := self._drawn()) is None:
            return
        sites = self._on_map(drawn)
        places = {place[0]: place for place in sites.places}
        name = event.get("name")
        if event["action"] == "add":
            name = next(new for n in count(len(places) + 1) if (new := f"D{n}") not in places)
        elif name not in places:
            return
        if event["action"] != "remove":
            places[name] = name, number(event["x"], "x"), number(event["y"], "y")
        elif len(places) > 2:
            del places[name]
        self._place(Sites(tuple(places.values()), sites.crs, _BY_HAND))

    async def _draw(self) -> None:
        drawn = self._drawn()
        scene = None if drawn is None else _scene(drawn, self._on_map(drawn))
        await self.session.send_custom_message("design-map", {"scene": scene})

    def _current(self) -> _Kept | None:
        if (outcome := self._forecast.success()) is None or outcome.request is None:
            return None
        return _Kept(_plan_of(outcome), outcome.request.files, outcome.value)

    def _keep(self) -> None:
        if (now := self._current()) and all(row[:2] != now[:2] for row in self._kept()):
            self._kept.set((*self._kept(), now))

    def _restore(self, event: Mapping[str, Any]) -> None:
        for row in (row for at, row in enumerate(self._kept()) if str(at) == event["key"]):
            self._place(row.plan.sites or row.forecast.sites)
            ui.update_numeric("occasions", value=row.forecast.facts["occasions"])

    def _forget(self, event: Mapping[str, Any]) -> None:
        self._kept.set(tuple(r for at, r in enumerate(self._kept()) if str(at) != event["key"]))

    def _last(self) -> Outcome:
        outcome = self._forecast.success()
        assert outcome is not None
        return outcome

    async def _layout_file(self, name: str) -> bytes:
        return (self._last().folder / LAYOUT / name).read_bytes()

    async def _everything(self) -> bytes:
        return parts.zipped(self._last().folder, _plan_of(self._last()).words("evaluate"))

    async def _report(self) -> bytes:
        now = self._current()
        assert now is not None
        made = await self.desk.perform(Request((now.plan, "design"), now.files, _planning.report))
        return (made.folder / "design" / REPORT).read_bytes()

    def _show_placed(self) -> TagChild:
        read = parts.messages(self._reading.outcome(), _reworded)
        if (sites := self._sites()) is None:
            return read
        back = parts.button("grid", "Go back to a grid", class_="link")
        about = tags.p(f"{len(sites.places):,} cameras, {sites.origin}. ", back, class_="placed")
        return TagList(read, about)

    def _show_pilot(self) -> TagChild:
        if (pilot := self._analyse.spatial_fit()) is None or self._analyse.fit.running():
            about = "A pilot is a survey that you have fitted on the Analyse page."
            return TagList(parts.hint(about), pilot_offer(self._analyse, spatial=True))
        return tags.p(
            f"Density, home range, detection and grouping are those of {pilot_name(pilot)}, as "
            "fitted on the Analyse page. Each “day” is one of its occasions."
        )

    def _show_stale(self) -> TagChild:
        return tags.span(class_="spinner stale") if self._forecast.running() else None

    def _show_answer(self) -> TagChild:
        if (outcome := self._forecast.outcome()) is None:
            return parts.working(f"Working it out… {parts.FIRST_USE}")
        if outcome.problems:
            return parts.messages(outcome, _reworded, doubts=False)
        forecast, facts = outcome.value, outcome.value.facts
        seen = {"animals seen": "animals", "groups seen": "groups"}
        seen |= {"recaptures": "recaptures", "moves between cameras": "movements"}
        return TagList(
            tags.div(
                _card("The number present", forecast.present, "For managing this population."),
                _card("The density", forecast.density, "For comparing places."),
                class_="answer",
            ),
            parts.figures(
                {"cameras": f"{facts['detectors']:,}"}
                | {name: f"{facts[key]:,.0f}" for name, key in seen.items()}
            ),
        )

    def _show_optimising(self) -> TagChild:
        if self._search.running():
            return parts.button("cancel_optimise", "Cancel")
        return parts.button("optimise", "Optimise", primary=True)

    def _show_search(self) -> TagChild:
        if self._search.running():
            return parts.working(f"Searching for better sites… {parts.FIRST_USE}")
        sites, shown = self._sites(), self._forecast.outcome()
        if (found := self._search.outcome()) is None:
            return None
        if found.problems:
            return parts.messages(found, _reworded, doubts=False)
        in_use = sites and shown and sites.places == found.value.places
        own = (text for text in found.warnings if in_use and shown and text not in shown.warnings)
        return parts.notice("doubt", *map(_reworded, own))

    def _show_doubts(self) -> TagChild:
        if (outcome := self._forecast.success()) is None:
            return None
        doubts = [*map(_reworded, outcome.warnings)]
        if outside := int((~_allowed(outcome.value, outcome.value.sites)).sum()):
            doubts.append(
                f"Red marks {counted(outside, 'camera')} outside the boundary or in a no-go area. "
                "The forecast and the downloads include every camera"
            )
        return parts.notice("doubt", *doubts)

    def _show_outputs(self) -> TagChild:
        if (outcome := self._forecast.success()) is None:
            return None
        placed = is_on_earth(outcome.value.sites.crs)
        return TagList(
            parts.actions(
                parts.download("gpx", "Download GPX", primary=True) if placed else None,
                parts.download("csv", "Download CSV"),
                parts.download("report", "Download a report"),
                parts.button("keep", "Keep to compare"),
            ),
            None
            if placed
            else parts.hint(
                "A GPX file needs to know where the area lies. Add the shapefile's .prj, or give "
                "the EPSG code under “Which files?”."
            ),
        )

    def _show_kept(self) -> TagChild:
        if not (kept := self._kept()):
            return None
        now, rows = self._current(), []
        for at, row in enumerate(kept):
            facts, origin = row.forecast.facts, (row.plan.sites or row.forecast.sites).origin
            alike = now is None or row.assumptions == now.assumptions
            rows.append(
                [
                    TagList(
                        f"{facts['detectors']:,} cameras for {facts['occasions']:,} days, {origin}",
                        None if alike else tags.small("For another area, or other animals"),
                    ),
                    f"{facts['animals']:,.0f}",
                    *(
                        TagList(outlook.estimates, tags.small(f"error {error_text(outlook.rse)}"))
                        if outlook.estimates
                        else _HOPELESS
                        for outlook in (row.forecast.present, row.forecast.density)
                    ),
                    TagList(
                        parts.button("restore", "Use", key=str(at), class_="link"),
                        parts.remover("forget", str(at), f"design {at + 1}"),
                    ),
                ]
            )
        return parts.table(["Design", "Animals seen", "Number present", "Density", ""], rows)

    def _show_command(self) -> TagChild:
        if (now := self._current()) is None:
            return None
        searched = now.plan.sites.command if now.plan.sites else ()
        notes = tags.ul(*map(tags.li, now.forecast.notes), class_="notes")
        return TagList(
            parts.folded("What is assumed", notes),
            parts.repeat(
                now.plan.words("evaluate"),
                ui.download_link("everything", "Download its files (zip)."),
                TagList(parts.hint("The sites were chosen by:"), parts.command_box(searched))
                if searched
                else None,
            ),
        )


def _plan_of(outcome: Outcome) -> Plan:
    assert outcome.request is not None
    return outcome.request.arguments[0]


def _reworded(message: str) -> str:
    for advice, words in _ADVICE.items():
        message = message.replace(advice, words)
    return with_labels(message, {flag(name): label for name, label in _LABELS.items()})


def _examples(desk: Desk) -> dict[str, Upload]:
    """The built-in reserve, as the files that a user would have."""
    reserve, files = read_settings(built_in_folder() / "reserve.toml"), {}
    code = reserve["habitat"]["crs"].removeprefix("EPSG:")
    for name, role, area in (
        ("reserve.wkt", "habitat", reserve["habitat"]),
        ("no-go.wkt", "exclude", reserve["detectors"]["exclude"]),
    ):
        (path := desk.root / name).write_text(f"SRID={code};{area['polygon']}\n", encoding="utf-8")
        files[name] = Upload(path, role)
    return files


def _card(title: str, outlook: Outlook, use: str) -> Tag:
    if not outlook.estimates:
        return tags.div(tags.h3(title), tags.strong(_HOPELESS))
    return tags.div(
        tags.h3(title),
        f"If {outlook.truth}, expect an estimate of",
        tags.strong(outlook.estimates),
        tags.small(
            f"in 19 surveys of 20: a relative standard error of {error_text(outlook.rse)}. {use}"
        ),
    )


def _allowed(forecast: Forecast, sites: Sites) -> np.ndarray:
    area = forecast.habitat if forecast.no_go is None else forecast.habitat - forecast.no_go
    # A GPX file rounds a little.
    return np.asarray(shapely.dwithin(area, shapely.points(sites.xy), 1.0))


def _scene(forecast: Forecast, sites: Sites) -> dict[str, Any]:
    """What map.js draws."""
    corners = np.concatenate([np.reshape(forecast.habitat.bounds, (2, 2)), sites.xy])
    detail = np.ptp(corners, axis=0).max() / 2000

    def rings(area: BaseGeometry | None) -> list[Any]:
        if area is None:
            return []
        found = shapely.get_rings(shapely.get_parts(area.simplify(detail)))
        return [shapely.get_coordinates(ring).tolist() for ring in found]

    allowed = _allowed(forecast, sites).tolist()
    return {
        "bounds": [*corners.min(axis=0).tolist(), *corners.max(axis=0).tolist()],
        "habitat": rings(forecast.habitat),
        "no_go": rings(forecast.no_go),
        "cameras": [[*place, fine] for place, fine in zip(sites.places, allowed, strict=True)],
        "range_radius": math.sqrt(forecast.home_range / math.pi),
    }
