"""The roles that columns play in spatial files, and the options that every such reader shares."""

from dataclasses import dataclass

from scrgroup.io.tables._cells import Cell
from scrgroup.io.tables._columns import ANIMAL, DATE, GROUP, OCCASION, SESSION, SEX, Synonyms
from scrgroup.io.tables._reader import Reader
from scrgroup.io.tables._table import Table

AS_SESSIONS = "If each value is a survey of its own, give --column session={name}"
_DETECTOR = (
    "detector detectorid trap trapid station stationid",
    "trapname stationname",
    "site siteid location locationid",
    "sitename locationname",
    "camera cameraid cam camid cameratrap",
    "deployment deploymentid",
)
_COORDINATES: Synonyms = {
    "x": ("x", "utmx xutm easting east utme utmeast utmeasting xcoord coordx xcoordinate pointx"),
    "y": (
        "y",
        "utmy yutm northing north utmn utmnorth utmnorthing ycoord coordy ycoordinate pointy",
    ),
    "longitude": ("longitude lon long lng decimallongitude",),
    "latitude": ("latitude lat decimallatitude",),
}
ANIMAL_ROLES: Synonyms = {"group": GROUP, "sex": SEX}
CAPTURE_ROLES: Synonyms = {
    "session": SESSION,
    "animal": ANIMAL,
    "occasion": OCCASION,
    "date": DATE,
    "detector": _DETECTOR,
    **_COORDINATES,
    **ANIMAL_ROLES,
    "species": ("species", "scientificname commonname"),
    "count": ("count counts detections ndetections",),
    "time": ("time timeofday",),
    "event": ("event eventid sequenceid",),
    "seen": ("detected",),
    "fate": ("fate",),
}
DETECTOR_ROLES: Synonyms = {
    "session": SESSION,
    "detector": (*_DETECTOR, "name id"),
    **_COORDINATES,
    "effort": ("usage", "effort"),
    "start": ("start startdate setupdate setup deploymentstart deploymentdate deployed from",),
    "end": ("end enddate retrievaldate retrieval deploymentend retrieved stop to",),
}
MASK_ROLES: Synonyms = {**_COORDINATES, "share": ("habitatshare",), "spacing": ("cellspacing",)}


@dataclass(frozen=True, kw_only=True)
class Reading(Reader):
    """A reader that can tell the tables of a survey apart. ``crs`` is their stated system."""

    crs: str | None = None

    def is_open(self, table: Table, roles: dict[str, int], column: int) -> bool:
        """Whether a column has no role, and the user has not set it aside."""
        return column not in roles.values() and not self.finder.is_set_aside(table.label(column))

    def lacks(self, table: Table, role: str, advice: str = "") -> None:
        self.report.problem(self.finder.missing(role, table.names, table.where()) + advice)

    def has_captures(self, table: Table) -> bool:
        if not table.names:
            return len(table.columns) >= 4 and not self.has_detectors(table)
        roles = self.finder.has(table.names, CAPTURE_ROLES)
        place = roles & {"detector", "x", "longitude"}
        return bool("animal" in roles and place and roles & {"occasion", "date"})

    def has_detectors(self, table: Table) -> bool:
        if table.names:
            named = self.finder.has(table.names, DETECTOR_ROLES) >= {"detector"}
            return named and self.has_points(table) and not self.has_captures(table)
        if len(table.columns) < 3 or len(set(table.columns[0])) < len(table):
            return False
        return all(Cell(column[0]).is_value() for column in table.columns[1:3])

    def has_points(self, table: Table) -> bool:
        roles = self.finder.has(table.names, _COORDINATES)
        return roles >= {"x", "y"} or roles >= {"longitude", "latitude"}
