"""What can be asked of a cell's text, and of the cells of a column together."""

from scrgroup.io.tables import _agreement, _columns, _dates, _grid, _names, _placeholders, _unused


class Cell(str):
    """The text of a cell or a heading, as readers understand it: ``Cell("n/a").is_missing()``."""

    __slots__ = ()

    is_missing = _placeholders.is_missing
    is_unknown = _placeholders.is_unknown
    is_numbered_unknown = _placeholders.is_numbered_unknown
    means_alone = _placeholders.means_alone
    is_value = _grid.is_value
    is_date = _dates.is_date
    is_month = _dates.is_month
    yes_or_no = _unused.yes_or_no
    says_dead = _unused.says_dead
    key = _columns.name_key
    words = _columns.name_words


class Labels(tuple[str, ...]):
    """The cells of a column that names things, such as animals, groups or occasions."""

    __slots__ = ()

    first_rows = _agreement.first_rows
    rows_by_name = _names.rows_by_name
    natural_order = _names.natural_order
    look_alikes = _names.look_alikes
    warn_of_look_alikes = _names.warn_of_look_alikes
    likely_codes = _placeholders.likely_codes
    without_company = _agreement.without_company
    settle_dates = _dates.settle_dates
    look = _unused.look_of
    suggestion = _names.suggestion
