"""Tables of numbers from CSV and Excel files, as people really save them."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Sequence
from itertools import islice

import numpy as np

from robusttune.errors import InputError, import_extra, suggestion
from robusttune.problem import Array
from robusttune.readers.numbers import decimal_mark, looks_numeric, parse_number, tidy
from robusttune.readers.sources import MAX_TEXT_BYTES, MAX_UNPACKED_BYTES, damage_reported, decode

MAX_ROWS, MAX_COLUMNS = 200_000, 1000

# What spreadsheets and R write for a value that they lack.
_MISSING = re.compile(r"#[A-Z/0]+[!?]|#?N/?A|#NV|#{3,}", re.IGNORECASE)

Row = tuple[int, list[str | float]]


def _plain(name: object) -> str:
    """A heading without its case, its spacing or a unit in brackets."""
    return re.sub(r"\s*[\[(].*[\])]$", "", " ".join(str(name).split())).lstrip("#% ").casefold()


class Table:
    """Rows of data under any number of title, heading and unit rows."""

    def __init__(self, rows: list[Row], decimal: str | None, usual_mark: str | None) -> None:
        start = _first_data_row(rows)
        data = [row for row in rows[start:] if not _is_comment(row[1])]
        filled = sorted({i for _, cells in data for i, cell in enumerate(cells) if cell != ""})
        self.lines = [line for line, _ in data]
        self._columns = [[_cell(cells, i) for _, cells in data] for i in filled]
        self.headings = [[str(_cell(cells, i)) for _, cells in rows[:start]] for i in filled]
        self._decimal, self._usual_mark = decimal, usual_mark

    @property
    def width(self) -> int:
        return len(self._columns)

    def find(self, *names: str) -> int | None:
        wanted = set(map(_plain, names))
        return next((i for i, h in enumerate(self.headings) if wanted & set(map(_plain, h))), None)

    def require(self, name: str) -> int:
        if (column := self.find(name)) is None:
            known = [text for heading in self.headings for text in heading if text]
            hint = suggestion(name, known) if known else "Add a row of headings."
            raise InputError(f"there is no column '{name}'. {hint}")
        return column

    def numbers(self, columns: Sequence[int], *, finite: bool = True) -> Array:
        mark = self._decimal or decimal_mark(
            (
                (line, cell)
                for column in self._columns
                for line, cell in zip(self.lines, column, strict=True)
                if isinstance(cell, str)
            ),
            self._usual_mark,
        )
        values = np.empty((len(self.lines), len(columns)))
        for j, column in enumerate(columns):
            for i, cell in enumerate(self._columns[column]):
                try:
                    values[i, j] = cell if isinstance(cell, float) else parse_number(cell, mark)
                    if finite and not np.isfinite(values[i, j]):
                        raise ValueError(cell)
                except ValueError:
                    found = "is empty" if cell == "" else f"holds {cell!r:.40}"
                    raise InputError(
                        f"line {self.lines[i]}, column {column + 1} {found}. Put a number there, "
                        f"with '{mark}' as its decimal mark, or remove the line."
                    ) from None
        return values


def _cell(cells: list[str | float], index: int) -> str | float:
    return cells[index] if index < len(cells) else ""


def _first_data_row(rows: list[Row]) -> int:
    counts = [sum(map(looks_numeric, cells)) for _, cells in rows[:1000]]
    usual = Counter(count for count in reversed(counts) if count).most_common(1)
    if not usual:
        raise InputError("there are no rows of numbers. Give one row per line, in columns.")
    start = counts.index(usual[0][0])
    # A damaged first row must be reported, not taken for a heading. A lone cell is a title.
    while start and len(cells := rows[start - 1][1]) > 1 and not _is_comment(cells):
        if not any(looks_numeric(cell) or _MISSING.fullmatch(str(cell)) for cell in cells):
            break
        start -= 1
    return start


def _is_comment(cells: list[str | float]) -> bool:
    return str(cells[0]).startswith(("#", "%")) and not _MISSING.fullmatch(str(cells[0]))


def read_table(data: bytes, *, decimal: str | None = None, sheet: str | None = None) -> Table:
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"a table may have {MAX_TEXT_BYTES / 1e6:.0f} MB at most. Thin it out.")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls or a protected workbook. Save it as .xlsx or CSV.")
    rows, usual_mark = (_excel_rows(data, sheet), ".") if data[:2] == b"PK" else _text_rows(data)
    rows = [row for row in rows if any(cell != "" for cell in row[1])]
    if len(rows) > MAX_ROWS or any(len(cells) > MAX_COLUMNS for _, cells in rows):
        raise InputError(
            f"a table may have {MAX_ROWS} rows and {MAX_COLUMNS} columns at most. Thin it out."
        )
    return Table(rows, decimal, usual_mark)


def _split(lines: list[str], delimiter: str) -> list[Row]:
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, [tidy(cell) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}. Check its quotation marks.") from None


def _text_rows(data: bytes) -> tuple[list[Row], str | None]:
    lines = decode(data).split("\n")
    if len(lines) > 3 * MAX_ROWS:
        raise InputError(f"a table may have {MAX_ROWS} rows at most. Thin it out.")
    sample = [line for line in lines if line.strip()][:200]

    def rows_with_numbers(delimiter: str) -> int:
        return sum(sum(map(looks_numeric, row)) > 1 for _, row in _split(sample, delimiter))

    # In a tie the comma loses, as "0,5;1,5" also splits into numbers at its commas.
    delimiter = max("\t;| ,", key=rows_with_numbers)
    if delimiter == " " and any(", " in line or " ," in line for line in sample[-3:]):
        delimiter = ","
    return _split(lines, delimiter), None if delimiter == ";" else "."


def check_unpacked_size(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:.0f} MB. "
                "Save only what is needed."
            )


def _excel_rows(data: bytes, sheet: str | None) -> list[Row]:
    openpyxl = import_extra("openpyxl", "excel", "reading an Excel file")
    with damage_reported("Excel workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        check_unpacked_size(data)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        pages = {page.title: page for page in book.worksheets}
        if sheet is not None and sheet not in pages:
            raise InputError(f"there is no sheet '{sheet}'. {suggestion(sheet, pages)}")
        tables = {}
        for title in pages if sheet is None else [sheet]:
            pages[title].reset_dimensions()
            values = islice(pages[title].iter_rows(values_only=True), 6 * MAX_ROWS)
            rows = [(line, list(map(_excel_cell, row))) for line, row in enumerate(values, 1)]
            if any(sum(map(looks_numeric, cells)) > 1 for _, cells in rows):
                tables[title] = rows
    if len(tables) > 1:
        raise InputError(
            f'the sheets {", ".join(tables)} all hold numbers. Name one with sheet = "..." in '
            "[task], or save it alone."
        )
    return next(iter(tables.values()), [])


def _excel_cell(value: object) -> str | float:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else tidy(str(value))
