"""Tables of numbers from CSV and Excel files, as people really save them."""

import copy
import csv
import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from robusttune.errors import InputError, suggestion
from robusttune.problem import Array
from robusttune.readers.excel import MAX_CELLS, Row, excel_rows
from robusttune.readers.numbers import decimal_mark, looks_numeric, parse_number, tidy
from robusttune.readers.sources import MAX_TEXT_BYTES, decode
from robusttune.readers.stamps import is_clock, is_date, is_stamp

MAX_ROWS, MAX_COLUMNS, MAX_LINE_LENGTH = 200_000, 1000, 100_000

# What spreadsheets and R write for a value that they lack.
_MISSING = re.compile(r"#[A-Z/0]+[!?]|#?N/?A|#NV|#{3,}", re.IGNORECASE)

# Instruments write such numbers as 9.9e37 for a reading that is out of range.
_OVER_RANGE = 1e30
_SWITCH = {"on": 1.0, "true": 1.0, "off": 0.0, "false": 0.0}

MAX_HEADING_ROWS, MAX_HEADING_LENGTH = 1000, 300


def _plain(name: object) -> str:
    """A heading without its case, its spacing or a unit in brackets."""
    return re.sub(r"\s*[\[(].*[\])]$", "", " ".join(str(name).split())).lstrip("#% ").casefold()


class Table:
    """Rows of data under any number of title, heading and unit rows."""

    def __init__(self, rows: list[Row], decimal: str | None, usual_mark: str | None) -> None:
        start = _first_data_row(rows)
        data = [row for row in rows[start:] if not _is_comment(row[1])]
        filled = sorted({i for _, cells in data for i, cell in enumerate(cells) if cell != ""})
        if len(data) * len(filled) > MAX_CELLS:
            raise InputError(f"a table may have {MAX_CELLS} cells at most. Thin it out.")
        self.lines = [line for line, _ in data]
        self.places = filled  # of the columns in the file, which may have empty ones too
        self.columns = [[_cell(cells, i) for _, cells in data] for i in filled]
        self.headings = [
            [str(_cell(cells, i))[:MAX_HEADING_LENGTH] for _, cells in rows[:start]] for i in filled
        ]
        # A title, or a note such as "rig, B", leaves most columns of its row empty.
        wide = [
            k
            for k, row in enumerate(zip(*self.headings, strict=True))
            if 2 * sum(map(bool, row)) > len(filled) or k == start - 1
        ]
        self.labels = [[heading[k] for k in wide[-2:]] for heading in self.headings]
        self._decimal, self._usual_mark = decimal, usual_mark
        self._readings: dict[int, Array] = {}

    @property
    def width(self) -> int:
        return len(self.columns)

    def find(self, *names: str) -> int | None:
        wanted = set(map(_plain, names))
        return next((i for i, h in enumerate(self.headings) if wanted & set(map(_plain, h))), None)

    def require(self, name: str) -> int:
        if (column := self.find(name)) is None:
            known = [text for heading in self.headings for text in heading if text]
            hint = suggestion(name, known) if known else "Add a row of headings."
            raise InputError(f"there is no column '{name}'. {hint}")
        return column

    def title(self, column: int) -> str:
        return next((f"'{text}'" for text in self.labels[column] if text), f"column {column + 1}")

    def is_percent(self, column: int) -> bool:
        marked = [
            str(cell).endswith("%") for cell in self.columns[column] if cell not in ("0", 0.0)
        ]
        if any(marked) and not all(marked):
            raise InputError(f"{self.title(column)} has % on some rows only. Write them all alike.")
        return any(marked)

    def only(self, rows: Sequence[int]) -> "Table":
        """The same table with these rows of data alone."""
        part = copy.copy(self)
        part._readings = {}
        part.lines = [self.lines[i] for i in rows]
        part.columns = [[column[i] for i in rows] for column in self.columns]
        return part

    @cached_property
    def _mark(self) -> str:
        return self._decimal or decimal_mark(
            (
                (line, cell)
                for column in self.columns
                for line, cell in zip(self.lines, column, strict=True)
                if isinstance(cell, str)
            ),
            self._usual_mark,
        )

    def readings(self, column: int) -> Array:
        """A logged column, with NaN wherever it holds no reading. On is 1, and off 0."""
        mark, cells = self._mark, self.columns[column]

        def read(cell: str | float) -> float:
            try:
                return cell if isinstance(cell, float) else parse_number(cell, mark)
            except ValueError:
                return _SWITCH.get(str(cell).lower(), np.nan)

        if column not in self._readings:
            known = {cell: read(cell) for cell in set(cells)}
            values = np.array([known[cell] for cell in cells])
            self._readings[column] = np.where(np.abs(values) < _OVER_RANGE, values, np.nan)
        return self._readings[column]

    def numbers(self, columns: Sequence[int], *, finite: bool = True) -> Array:
        mark = self._mark
        values = np.empty((len(self.lines), len(columns)))
        for j, column in enumerate(columns):
            for i, cell in enumerate(self.columns[column]):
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


def _is_datum(cell: object) -> bool:
    return looks_numeric(cell) or is_stamp(cell)


def _first_data_row(rows: list[Row]) -> int:
    counts = [sum(map(_is_datum, cells)) for _, cells in rows[:MAX_HEADING_ROWS]]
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


def read_table(
    data: bytes,
    *,
    decimal: str | None = None,
    sheet: str | None = None,
    check_formulas: bool = True,
) -> Table:
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"a table may have {MAX_TEXT_BYTES / 1e6:.0f} MB at most. Thin it out.")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls or a protected workbook. Save it as .xlsx or CSV.")
    rows, usual_mark = (
        (excel_rows(data, sheet, check_formulas=check_formulas), ".")
        if data[:2] == b"PK"
        else _text_rows(data)
    )
    rows = [row for row in rows if any(cell != "" for cell in row[1])]
    if len(rows) > MAX_ROWS or any(len(cells) > MAX_COLUMNS for _, cells in rows):
        raise InputError(
            f"a table may have {MAX_ROWS} rows and {MAX_COLUMNS} columns at most. Thin it out."
        )
    return Table([(line, _joined_stamp(cells)) for line, cells in rows], decimal, usual_mark)


def _joined_stamp(cells: list[str | float]) -> list[str | float]:
    """A date and a clock time side by side are one stamp, kept in the clock's column."""
    for i in range(min(3, len(cells) - 1)):
        if is_clock(cells[i + 1]) and is_date(date := str(cells[i]).removesuffix(" 00:00:00")):
            return [*cells[:i], "", f"{date} {cells[i + 1]}", *cells[i + 2 :]]
    return cells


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
    if any(len(line) > MAX_LINE_LENGTH for line in lines):
        raise InputError(f"a line may have {MAX_LINE_LENGTH} characters at most. Break it up.")

    def rows_with_numbers(delimiter: str) -> int:
        rows = (row for _, row in _split(sample, delimiter))
        return sum(any(map(looks_numeric, row)) and sum(map(_is_datum, row)) > 1 for row in rows)

    # In a tie the comma loses, as "0,5;1,5" also splits into numbers at its commas.
    delimiter = max("\t;| ,", key=rows_with_numbers)
    if delimiter == " " and any(", " in line or " ," in line for line in sample[-3:]):
        delimiter = ","
    return _split(lines, delimiter), None if delimiter == ";" else "."
