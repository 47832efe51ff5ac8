"""Reads spreadsheets."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, time, timedelta

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ..request import Request
from .columns import SPACES, Cell, Grid
from .layout import MAX_TITLE_ROWS, find_table
from .textfile import TextFile

Rows = list[list[Cell]]

# Calamine does not tell these from empty cells.
_FAULTS = {
    b' t="e"': "the workbook has cells with errors such as #DIV/0!, read as NULL",
    rb'(?<!t="str")><f[^>]*>[^<]*</f>(<v ?/>|<v></v>)?</c>': (
        "the workbook has formulas without stored values, read as NULL. Open it and save it again"
    ),
}


def read_workbook(file: TextFile, request: Request) -> Grid:
    content = io.BytesIO(file.content())
    try:
        workbook = CalamineWorkbook.from_filelike(content)
        rows = _rows(workbook, _choose_sheet(workbook, request))
    except CalamineError as error:
        raise request.error(f"it cannot be read as a workbook: {error}") from None
    request.notes.extend(_hidden_faults(content))
    return find_table(rows, range(1, len(rows) + 1), "row", request).grid


def _hidden_faults(content: io.BytesIO) -> Iterator[str]:
    with suppress(zipfile.BadZipFile, zlib.error), zipfile.ZipFile(content) as archive:
        for name in archive.namelist():
            sheet = archive.read(name) if name.startswith("xl/worksheets/") else b""
            yield from (note for sign, note in _FAULTS.items() if re.search(sign, sheet))


def _choose_sheet(workbook: CalamineWorkbook, request: Request) -> str:
    names, wanted = workbook.sheet_names, str(request.options.sheet)
    if request.options.sheet is not None:
        by_number = {str(number): name for number, name in enumerate(names, 1)}
        found = (by_number | {name.lower(): name for name in names}).get(wanted.lower())
        if found is None:
            raise request.error(f"there is no sheet {wanted}. The sheets are {', '.join(names)}")
        return found
    if len(names) == 1:
        return names[0]
    promise = {
        sheet.name: _promise(_rows(workbook, sheet.name, MAX_TITLE_ROWS), request)
        for sheet in workbook.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    }
    best = [name for name in promise if promise[name] == max(promise.values())]
    if len(best) != 1:
        problem = f"the table could be on any of the sheets {', '.join(best or names)}"
        raise request.error(problem, None, *({"sheet": name} for name in best or names))
    return best[0]


def _promise(rows: Rows, request: Request) -> tuple[bool, bool, bool]:
    """Whether a sheet has a table, a probability column, or anything at all."""
    filled = [len(row) - row.count(None) for row in rows]
    named = any(request.is_probability_name(cell) for row in rows for cell in row)
    return (
        sum(count > 1 for count in filled) > 1,
        named and request.options.prob is not None,
        any(filled),
    )


def _rows(workbook: CalamineWorkbook, name: str, limit: int | None = None) -> Rows:
    sheet = workbook.get_sheet_by_name(name)
    rows = [list(map(_cell, row)) for row in sheet.to_python(skip_empty_area=False, nrows=limit)]
    # A cell that is merged downwards belongs to each of its rows.
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1] if left == right else ():
            if left < len(row):
                row[left] = rows[top][left]
    return rows


def _cell(value: object) -> Cell:
    match value:
        case bool():
            return str(value).lower()
        case float() if value.is_integer() and abs(value) < 1 << 53:
            return int(value)
        case int() | float():
            return value
        case date() | time():
            return value.isoformat()
        case timedelta():
            return str(value)
    return str(value).strip(SPACES) or None
