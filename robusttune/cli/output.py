"""What the commands print."""

import logging
import os
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Any

import typer

from robusttune.errors import SimulationError

if TYPE_CHECKING:
    from robusttune.evidence.record import Look
    from robusttune.report.requirement_table import SummaryTable
    from robusttune.tuning.finished_run import Run

LABEL_WIDTH = 19


def _width() -> int:
    return min(max(shutil.get_terminal_size((120, 24)).columns, 60), 120)


def _printable(text: str) -> str:
    """Names come from users' files, and must not steer or break the terminal."""
    text = "".join(character if character.isprintable() else " " for character in text)
    encoding = sys.stdout.encoding or "ascii"
    return text.encode(encoding, "replace").decode(encoding)


def say(text: str, label: str | None = None) -> None:
    first = "" if label is None else f"  {_printable(label)} ".ljust(LABEL_WIDTH + 2)
    wrapper = textwrap.TextWrapper(_width(), first, " " * len(first), break_long_words=False)
    wrapper.break_on_hyphens = False
    print(wrapper.fill(_printable(text)))


def say_rows(rows: Iterable[tuple[str, str]]) -> None:
    print()
    for label, text in rows:
        say(text, label)


def _aligned(rows: list[list[str]]) -> list[str]:
    cells = [list(map(_printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(["", *map(str.ljust, row, widths)]).rstrip() for row in cells]


def say_table(rows: list[list[str]]) -> None:
    print("", *_aligned(rows), "", sep="\n")


def _say_results(table: "SummaryTable") -> None:
    """A table that is too wide for the terminal is written out row by row."""
    lines, (heading, *rows) = _aligned(table.rows), table.rows
    if max(map(len, lines)) <= _width():
        print("", *lines, sep="\n")
    else:
        say_rows(
            (
                name,
                "; ".join(f"{h.lower()} {c}" for h, c in zip(heading[1:], cells, strict=True) if c),
            )
            for name, *cells in rows
        )
    if table.note:
        print(textwrap.fill(table.note, _width(), initial_indent="  ", subsequent_indent="  "))


def say_lines(lines: Iterable[tuple[str, str]]) -> None:
    """Not wrapped, so that a headline is three lines on any terminal."""
    for label, text in lines:
        print(_printable(f"{label}: {text}"))


def say_headline(run: "Run", latest: "Look | None" = None) -> None:
    """The first three lines, and any warnings."""
    from robusttune.report.headline import headline
    from robusttune.report.summary import warnings_of

    say_lines(headline(run, latest))
    for warning in warnings_of(run):
        say(f"Warning: {warning}")


def say_next(run: "Run") -> None:
    from robusttune.report.next_step import next_step

    say(f"Next: {next_step(run)} `robusttune report` has the details.")


def say_summary(run: "Run", more_rows: list[tuple[str, str]], test: "Look | None" = None) -> None:
    """The headline, then the tuned controller's results on `test`, by default its largest."""
    from robusttune.evidence.verdict import status_text
    from robusttune.report import summary
    from robusttune.report.margin_table import margin_table
    from robusttune.report.requirement_table import requirement_table

    result, index = run.result, run.result.best_index
    say_headline(run, test)
    if run.advice.index != index:
        say(f"What follows is about the tuned controller, and not candidate {run.advice.index}.")
    for table in (requirement_table(result, index, test), margin_table(result, index, test)):
        if table:
            _say_results(table)
    rows = summary.controller_rows(run, index)
    rows.append((status_text(result.verdict).capitalize(), result.explanation))
    say_rows([*rows, *summary.certificate_rows(result, index, test), *more_rows])
    say_next(run)


def say_json(value: object) -> None:
    from robusttune.store.json_data import to_json

    sys.stdout.write(to_json(value))


def warn(text: str) -> None:
    print("Warning:", _printable(text), file=sys.stderr)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr, flush=True)


@contextmanager
def notices_shown() -> Iterator[None]:
    """What the library logs, such as that it is compiling."""
    logger, handler = logging.getLogger("robusttune"), _Notices()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def say_readings(problem: Any) -> None:
    for reading in problem.origin.readings:
        say(reading)


def complain(error: Exception) -> None:
    message = str(error)
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        message = f"{place}{error.strerror or error}."
    print(
        "Error:", _printable(" ".join([message, *getattr(error, "__notes__", [])])), file=sys.stderr
    )


@contextmanager
def user_output_diverted() -> Iterator[None]:
    """What a model prints, here or on a worker, goes to stderr, so that stdout stays clean."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def resumable(folder: object) -> Iterator[None]:
    """Say how to go on, whatever stops the work."""
    advice = f"Results so far are saved in {folder}. Run the same command again to continue."
    try:
        yield
    except KeyboardInterrupt:
        print(f"\nInterrupted. {advice}", file=sys.stderr)
        raise typer.Exit(130) from None
    except (SimulationError, OSError) as error:
        error.add_note(advice)
        raise
