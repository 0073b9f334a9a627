"""Margins in the summary and in the report."""

from collections.abc import Mapping

from robusttune.evidence.margin_sample import Margin, MarginSample
from robusttune.evidence.record import BASELINE
from robusttune.evidence.wording import counted
from robusttune.tuning.result import TuneResult


def _samples(result: TuneResult, index: int) -> dict[str, MarginSample]:
    found = {"Tuned": result.margins_of(index), "Baseline": result.margins_of(BASELINE)}
    return {name: sample for name, sample in found.items() if sample}


def _label(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _text(margin: Margin) -> str:
    return f"typical {margin.typical:.3g}, worst {margin.worst:.3g}"


def basis_text(margins: Mapping[str, Margin], result: TuneResult, index: int) -> str:
    look = result.verdict_on(index).look
    tested, counts = look.fleet.plants if look else 0, {len(m.values) for m in margins.values()}
    if counts == {tested}:
        return f"on the test's {counted(tested, 'plant')}"
    required = ", or on all of them where required" * (len(counts) > 1)
    return f"on the first {min(counts):,} of the test's {tested:,} plants{required}"


def margin_rows(result: TuneResult, index: int) -> list[tuple[str, str]]:
    samples = _samples(result, index)
    if (own := samples.get("Tuned")) is None:
        return []
    if not own.margins:
        return [("Margins", f"none were computed, as {own.why_none}")]
    rows = [("Margins", basis_text(own.margins, result, index))]
    others = samples["Baseline"].margins if "Baseline" in samples else {}
    for name, margin in own.margins.items():
        beside = f"; baseline {_text(others[name])}" if name in others else ""
        unit = f" [{margin.unit}]" if margin.unit else ""
        rows.append(
            (f"  {name.removesuffix('_margin').replace('_', ' ')}{unit}", _text(margin) + beside)
        )
    return rows


def margin_table(result: TuneResult, index: int) -> tuple[list[str], list[list[str]]]:
    """A header and rows."""
    samples = {name: s.margins for name, s in _samples(result, index).items() if s.margins}
    header = [
        "Margin",
        "Unit",
        *(cell for name in samples for cell in (f"{name}: typical", "worst")),
    ]
    rows = [
        [
            _label(name),
            margin.unit or "-",
            *(f"{v:.4g}" for one in samples.values() for v in (one[name].typical, one[name].worst)),
        ]
        for name, margin in samples["Tuned"].items()
    ]
    return header, rows
