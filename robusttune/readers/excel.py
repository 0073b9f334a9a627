"""The rows of an Excel workbook, with times and percentages as the text that a CSV would hold."""

import datetime
import io
import warnings
from typing import Any, TypeAlias

from robusttune.errors import InputError, import_extra, suggestion
from robusttune.readers.numbers import looks_numeric, tidy
from robusttune.readers.sources import check_unpacked_size, damage_reported
from robusttune.readers.stamps import is_stamp

MAX_SHEET_BYTES, MAX_CELLS = 100_000_000, 3_000_000

# openpyxl's, which is optional and has no types.
Worksheet: TypeAlias = Any
Cell: TypeAlias = Any
Row = tuple[int, list[str | float]]


def excel_rows(data: bytes, sheet: str | None, *, check_formulas: bool) -> list[Row]:
    openpyxl = import_extra("openpyxl", "excel", "reading an Excel file")
    with damage_reported("Excel workbook"), warnings.catch_warnings(action="ignore"):
        check_unpacked_size(data, MAX_SHEET_BYTES)
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=stored)
            for stored in (True, False)
        )
        titles = [page.title for page in values.worksheets]
        if sheet is not None and sheet not in titles:
            raise InputError(f"there is no sheet '{sheet}'. {suggestion(sheet, titles)}")
        pages = {title: _rows(values[title]) for title in (titles if sheet is None else [sheet])}
        widths = {
            title: max(
                (sum(looks_numeric(c) or is_stamp(c) for c in cells) for _, cells in rows),
                default=0,
            )
            for title, rows in pages.items()
        }
        tables = [
            title for title, width in widths.items() if width >= min(2, max(widths.values())) > 0
        ]
        if len(tables) > 1:
            raise InputError(
                f'the sheets {", ".join(tables)} all hold numbers. Name one with sheet = "..." in '
                "[task], or save it alone."
            )
        for title in (tables or list(pages)) if check_formulas else ():
            _check_formulas(formulas[title], pages[title])
    return pages[tables[0]] if tables else []


def _rows(page: Worksheet) -> list[Row]:
    page.reset_dimensions()
    rows, cells = [], 0
    for line, row in enumerate(page.iter_rows(), 1):
        if (cells := cells + len(row) + 1) > MAX_CELLS:
            raise InputError(f"a sheet may have {MAX_CELLS} cells at most. Thin it out.")
        rows.append((line, list(map(_cell, row))))
    return rows


def _check_formulas(page: Worksheet, rows: list[Row]) -> None:
    page.reset_dimensions()
    stored = any(
        cells[i] != ""
        for row, (_, cells) in zip(page.iter_rows(), rows, strict=False)
        for i, cell in enumerate(row)
        if cell.data_type == "f"
    )
    # Once Excel has calculated a sheet, a formula with no value is one that gives empty text.
    for cell in (
        () if stored else (c for row in page.iter_rows() for c in row if c.data_type == "f")
    ):
        raise InputError(
            f"cell {cell.coordinate} is a formula with no stored value. Open the workbook in Excel "
            "and save it, or paste the values."
        )


def _cell(cell: Cell) -> str | float:
    value = cell.value
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        percent = "%" in cell.number_format.replace('"%"', "").replace("\\%", "")
        return f"{100 * value:.15g}%" if percent else float(value)
    return "" if value is None else tidy(str(value))
