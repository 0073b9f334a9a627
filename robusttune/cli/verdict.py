"""A run's verdict on the terminal."""

from typing import TYPE_CHECKING

from robusttune.cli import output

if TYPE_CHECKING:
    from robusttune.tuning.finished_run import Run


def say_verdict(run: "Run", more_rows: list[tuple[str, str]]) -> None:
    from robusttune.report import summary

    result, advice = run.result, run.advice
    output.say(f"{run.name}: {result.status.upper()}")
    output.say(f"Recommendation: {advice.choice}. {advice.reason}")
    for text in (result.explanation, *(f"Warning: {warning}" for warning in result.warnings)):
        output.say(text)
    rows = summary.certificate_rows(result, result.best_index)
    rows += summary.gains_rows(run.problem, result.controller)
    output.say_rows([*rows, *more_rows, ("Next", summary.next_step(run))])
