"""Numbers and users' text as C, and the templates that they go into."""

import math
import re
import textwrap

import jinja2
import numpy as np

from robusttune.errors import InputError
from robusttune.loop.export import Constant
from robusttune.problem import Array

# Files of these names would hide a standard header, or the check.
_TAKEN = {
    "check",
    "math",
    "float",
    "stdio",
    "stdlib",
    "stddef",
    "stdint",
    "string",
    "limits",
    "time",
    "features",
}


def checked_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name) or name.lower() in _TAKEN:
        raise InputError(
            f"name {name!r:.60} cannot prefix C code. Use up to 40 letters, digits or _, "
            "starting with a letter, and neither check nor the name of a standard header."
        )
    return name


def templates(*packages: str) -> jinja2.Environment:
    """The templates in these packages, with the filter `comment`. XML and HTML are escaped."""
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(package, ".") for package in packages]),
        autoescape=jinja2.select_autoescape(["xml.jinja", "html.jinja"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["comment"] = comment
    return environment


def comment(text: object, indent: int = 0) -> str:
    """Lines within a block comment, which no text can close, nest or splice."""
    plain = "".join(c if c.isprintable() else " " for c in str(text))
    plain = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain.replace("\\", "\u2216"))
    return ("\n * " + " " * indent).join(textwrap.wrap(plain, 96 - indent))


def literal(value: float, single: bool) -> str:
    with np.errstate(over="ignore", under="ignore"):
        rounded = np.float32(value) if single else float(value)
    if math.isinf(rounded):
        return "INFINITY" if rounded > 0 else "-INFINITY"
    return str(rounded) + "f" * single if rounded else "0"


def initialiser(values: Array, single: bool, indent: int = 4) -> str:
    if values.ndim > 1:
        rows = (initialiser(row, single, 5) for row in values)
        return "{\n    " + ",\n    ".join(rows) + "\n}"
    words = (str(v) if values.dtype.kind == "i" else literal(v, single) for v in values.tolist())
    # C has no empty arrays.
    lines = textwrap.wrap(", ".join(words) or "0", 94, break_on_hyphens=False)
    return "{" + ("\n" + " " * indent).join(lines) + "}"


def declaration(table: Constant, single: bool) -> str:
    values = table.values
    kind = "int" if values.dtype.kind == "i" else "real"
    shape = "[POINTS]" * (values.ndim - 1) + f"[{max(values.shape[-1], 1)}]"
    head = (
        f"/* {table.meaning} */\n" * bool(table.meaning)
        + f"static const {kind} {table.name}{shape}"
    )
    body = initialiser(values, single, 5)
    return f"{head} ={' ' if values.ndim > 1 or len(body) < 50 else chr(10) + ' ' * 4}{body};"
