"""What the experiments share: their options, results that survive a restart, tables and figures."""

import argparse
import importlib
import json
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import joblib
from matplotlib.figure import Figure


class Experiment:
    def __init__(
        self,
        script: str,
        description: str | None,
        argv: Sequence[str] | None,
        *own_options: argparse.ArgumentParser,
    ) -> None:
        parser = argparse.ArgumentParser(description=description, parents=own_options)
        parser.add_argument("--quick", action="store_true", help="a small version, for the tests")
        parser.add_argument("--out", type=Path, default=Path("results"), help="where results go")
        parser.add_argument("--jobs", type=int, default=1, help="worker processes")
        self.options = options = parser.parse_args(argv)
        self.quick, self.jobs = options.quick, options.jobs
        self.folder = options.out / (Path(script).stem + ("-quick" if self.quick else ""))
        self.folder.mkdir(parents=True, exist_ok=True)
        self._tables: list[str] = []

    def size(self, full: Any, quick: Any) -> Any:
        return quick if self.quick else full

    def each(
        self, name: str, function: Callable[..., Any], cases: Iterable[tuple[Any, ...]]
    ) -> list[Any]:
        """function(*case) for each case in order, saved as it comes and not computed again."""
        path, cases = self.folder / f"{name}.jsonl", list(cases)
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        saved = {entry["case"]: entry for entry in map(json.loads, lines)}
        self.seconds = max((entry["seconds"] for entry in saved.values()), default=0.0)
        missing = [case for case in cases if repr(case) not in saved]
        if function.__module__ == "__main__" and (spec := sys.modules["__main__"].__spec__):
            # Workers cannot find a cached function in `__main__`, but can in its module.
            function = getattr(importlib.import_module(spec.name), function.__name__, function)
        parallel = joblib.Parallel(self.jobs, return_as="generator", batch_size=1)
        started = time.monotonic() - self.seconds
        with path.open("a", buffering=1) as file:
            file.truncate(sum(len(line) + 1 for line in lines))
            values = parallel(joblib.delayed(function)(*case) for case in missing)
            for case, value in zip(missing, values, strict=True):
                self.seconds = time.monotonic() - started
                line = json.dumps({"case": repr(case), "seconds": self.seconds, "value": value})
                file.write(line + "\n")
                saved[repr(case)] = json.loads(line)
        return [saved[repr(case)]["value"] for case in cases]

    def table(self, title: str, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
        lines = [header, ["---"] * len(header), *([_cell(cell) for cell in row] for row in rows)]
        text = "\n".join([f"### {title}\n", *(f"| {' | '.join(line)} |" for line in lines), ""])
        self._tables.append(text)
        (self.folder / "tables.md").write_text("\n".join(self._tables))
        print(text, flush=True)

    def save(self, figure: Figure, name: str) -> None:
        figure.savefig(self.folder / f"{name}.png", dpi=110)


def _cell(value: Any) -> str:
    return "-" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    """The processor's seconds for a call, and its value."""
    started = time.process_time()
    value = function()
    return time.process_time() - started, value


def panels(rows: int, columns: int) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(4.6 * columns, 3.5 * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)
