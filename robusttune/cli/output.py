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
    from robusttune.tuning.finished_run import Run

LABEL_WIDTH = 20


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


def say_table(rows: list[list[str]]) -> None:
    cells = [list(map(_printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("  ".join(["", *map(str.ljust, row, widths)]).rstrip() for row in cells)
    print("", *lines, "", sep="\n")


def say_verdict(run: "Run", more_rows: list[tuple[str, str]]) -> None:
    from robusttune.report import summary

    result, advice = run.result, run.advice
    say(f"{run.name}: {result.status.upper()}")
    say(f"Recommendation: {advice.choice}. {advice.reason}")
    for text in (result.explanation, *(f"Warning: {warning}" for warning in result.warnings)):
        say(text)
    rows = summary.certificate_rows(result, result.best_index)
    rows += summary.gains_rows(run.problem, result.controller)
    say_rows([*rows, *more_rows, ("Next", summary.next_step(run))])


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
