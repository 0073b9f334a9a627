"""Numbers as spreadsheets write them, with either decimal mark."""

import re
from collections.abc import Iterable

from robusttune.errors import InputError

_NUMBER = re.compile(r"[+-]?([.,]?\d[\d.,]*([eE][+-]?\d+)?%?|inf(inity)?|nan)", re.IGNORECASE)
_PLAIN = re.compile(r"[0-9.,eE+-]*")
_SPACED_GROUPS = re.compile(r"[+-]?\d{1,3}([ \u00a0\u202f'\u2019]\d{3})+([.,]\d*)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?")
    for mark, other in (",.", ".,")
}
# As East Asian keyboards type them.
_FULL_WIDTH = {ord(character) + 0xFEE0: character for character in "0123456789+-.,%"}
_OTHER_MARK = {",": ".", ".": ","}


def tidy(cell: str) -> str:
    if _PLAIN.fullmatch(cell):  # nearly every cell of a long log
        return cell
    if not cell.isascii() and _NUMBER.fullmatch(narrow := cell.strip().translate(_FULL_WIDTH)):
        return narrow
    cell = re.sub(r"(?<=\d)\s%$", "%", cell.strip().replace("\u2212", "-"))
    return re.sub(r"[^\d.,+-]", "", cell) if _SPACED_GROUPS.fullmatch(cell) else cell


def looks_numeric(cell: object) -> bool:
    return isinstance(cell, float) or bool(_NUMBER.fullmatch(str(cell)))


def decimal_mark(cells: Iterable[tuple[int, str]], usual: str | None) -> str:
    """The mark that the cells prove. `usual` settles a cell like 1.234 if it is that mark."""
    doubtful = None
    for line, cell in cells:
        cell = cell.removesuffix("%")
        marks = [mark for mark in ",." if mark in cell]
        if not marks or not looks_numeric(cell):
            continue
        if len(marks) == 2:
            return max(marks, key=cell.rindex)
        if not _GROUPED[marks[0]].fullmatch(cell):
            return marks[0]
        if cell.count(marks[0]) > 1:
            return _OTHER_MARK[marks[0]]
        if marks[0] != usual:
            doubtful = doubtful or (line, cell, marks[0])
    if doubtful:
        line, cell, mark = doubtful
        raise InputError(
            f"line {line}: {cell} could be {cell.replace(mark, '')} or "
            f'{float(cell.replace(mark, "."))}. Name the decimal mark, with decimal = "," or "." '
            "in [task], or --decimal for a file of costs."
        )
    return usual or "."


def parse_number(cell: str, mark: str) -> float:
    """The number in a cell with this decimal mark, without any % sign. Or else a ValueError."""
    if mark == "." and "," not in cell and _PLAIN.fullmatch(cell):
        return float(cell)
    cell = cell.removesuffix("%")
    group = _OTHER_MARK[mark]
    if not looks_numeric(cell) or (group in cell and not _GROUPED[group].fullmatch(cell)):
        raise ValueError(cell)
    return float(cell.replace(group, "").replace(mark, "."))
