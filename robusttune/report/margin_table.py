"""Margins in the summary and in the report."""

from collections.abc import Mapping

from robusttune.evidence.margin_sample import Margin
from robusttune.evidence.record import Look, which_test
from robusttune.evidence.wording import counted
from robusttune.report.requirement_table import SummaryTable, paired_tests
from robusttune.tuning.result import TuneResult


def _label(name: str) -> str:
    return name.removesuffix("_margin").replace("_", " ").capitalize()


def _basis(margins: Mapping[str, Margin], result: TuneResult, look: Look) -> str:
    tested, counts = look.fleet.plants, {len(margin.values) for margin in margins.values()}
    which = which_test(result.record, look)
    if counts == {tested}:
        return f"on the test's {counted(tested, 'plant')}{which}"
    required = ", or on all where required" * (len(counts) > 1)
    return f"on the first {min(counts):,} of the test's {tested:,} plants{which}{required}"


def margin_table(result: TuneResult, index: int, test: Look | None = None) -> SummaryTable | None:
    """A controller's margins beside the baseline's, on `test` or its largest. None if none."""
    own, baseline = paired_tests(result, index, test)
    found = zip(("Tuned", "Baseline"), map(result.margin_samples.of, (own, baseline)), strict=True)
    samples = {name: sample.margins for name, sample in found if sample and sample.margins}
    if own is None or "Tuned" not in samples:
        return None
    beside = ["Baseline typical", "Baseline worst"] * ("Baseline" in samples)
    rows = [
        [
            _label(name) + f" [{margin.unit}]" * bool(margin.unit),
            *(f"{v:.3g}" for one in samples.values() for v in (one[name].typical, one[name].worst)),
        ]
        for name, margin in samples["Tuned"].items()
    ]
    note = f"Margins are {_basis(samples['Tuned'], result, own)}."
    if baseline and "Baseline" in samples and baseline.fleet.plants != own.fleet.plants:
        note += f" The baseline's test had {counted(baseline.fleet.plants, 'plant')}."
    return SummaryTable([["Margin", "Typical", "Worst", *beside], *rows], note)
