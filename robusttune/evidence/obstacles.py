"""When nothing passes: which requirement fails most often, and what limit is within reach."""

import math
from collections import Counter

import numpy as np

from robusttune.evidence.limits import Level, Limit, limit_text, sides
from robusttune.evidence.requirements import Requirements, shortfall_of
from robusttune.evidence.wording import fault_counts
from robusttune.outcomes import Outcomes
from robusttune.problem import NEVER, Array

# Room for the plants that were not seen. It also covers rounding to three digits.
MARGIN = 0.02
# A limit is within reach of random candidates if this share of them meets it.
REACH_OF_CANDIDATES = 0.2
# A limit that is eased by more than this factor is another requirement altogether.
FAR = 3.0


def fault_obstacle(
    requirements: Requirements, outcomes: Outcomes, rows: Array | slice = slice(None)
) -> str:
    """Blame simulation faults, if they are at least half of these rows' failures. Else empty."""
    failed = ~requirements.all_met(outcomes)[rows]
    if not failed.any() or 2 * outcomes.faulty[rows].sum() < failed.sum():
        return ""
    return f"Simulation faults are the cause, and not the requirements: {_faults(outcomes, rows)}"


def _faults(outcomes: Outcomes, rows: Array | slice) -> str:
    chosen = np.arange(len(outcomes))[rows]
    found = [outcomes.faults_by_row[row] for row in chosen[outcomes.faulty[rows]].tolist()]
    kinds = dict(Counter(kind for kind, _ in found).most_common())
    commonest = next(iter(kinds))
    cause = next(cause for kind, cause in found if kind == commonest).rstrip(".")
    text = f"of {len(chosen):,} simulations, {fault_counts(kinds)}."
    return f"{text} The first cause: {cause}." if cause else text


def obstacle(
    requirements: Requirements, outcomes: Outcomes, rows: Array | slice, level: float
) -> str:
    """Name the requirement that fails most often in these rows, and a limit within reach.

    A limit is within reach if, with it, a share `level` of them would have met every requirement.
    """
    if faults := fault_obstacle(requirements, outcomes, rows):
        return faults
    met = {name: requirements.met(name, outcomes)[rows] for name in requirements.limits}
    if not met:
        return ""
    name = min(met, key=lambda key: met[key].sum())
    if met[name].all():
        return ""
    count, limit = len(met[name]), requirements.limits[name]
    text = (
        f"The requirement that fails most often is {name}, met in {met[name].sum():,} of "
        f"{count:,} simulations."
    )
    if limit is True:
        return text
    never = 0
    if name in NEVER and shortfall_of(name) in outcomes:
        never = np.isfinite(outcomes.column(shortfall_of(name))[rows]).sum()
    if never:
        text += f" In {never:,} of them the response {NEVER[name]} in the time that it has."
    values = {side: requirements.side_values(name, side, outcomes)[rows] for side in sides(limit)}
    needed, ran = math.ceil(level * count - 1e-9), ~outcomes.faulty[rows]
    others = {key: found for key, found in met.items() if key != name}
    together = np.all([ran, *others.values()], axis=0)
    if eased := _eased(limit, values, together, needed):
        if eased == sides(limit):
            return text
        return f"{text} {_offer(limit, eased, 'looks within reach')}"
    if not (eased := _eased(limit, values, ran, needed)):
        if 2 * never >= np.isinf(np.column_stack([*values.values()])).any(axis=1).sum() > 0:
            return (
                f"{text} No limit would help. Check that the input limits allow the reference, "
                "that the controller has integral action, and that the task is long enough."
            )
        text += " Too many of them failed or diverged for any limit to help"
        return f"{text}." if ran.all() else f"{text}: {_faults(outcomes, rows)}"
    if eased == sides(limit):
        return f"{text} It can be met, but seldom together with the others."
    missed = " and ".join(
        f"{key} fails in {np.sum(~found):,}" for key, found in others.items() if not found.all()
    )
    offer = _offer(limit, eased, "would be met")
    return f"{text} {offer} That alone is not enough, as {missed} of them."


def _eased(
    limit: Limit, values: dict[str, Array], usable: Array, needed: int
) -> dict[str, Level] | None:
    """The limit, widened to take in the `needed` rows nearest to it. None if there are too few."""
    # With their signs turned, lower limits are upper ones.
    signs = {side: -1.0 if side == "min" else 1.0 for side in values}
    levels = {side: signs[side] * np.array(level) for side, level in sides(limit).items()}
    turned = {side: signs[side] * found[usable] for side, found in values.items()}
    if usable.sum() < needed:
        return None
    with np.errstate(invalid="ignore"):
        gaps = [(turned[s] - levels[s]) / np.where(levels[s], np.abs(levels[s]), 1) for s in values]
    gap = np.fmax.reduce(np.column_stack(gaps), axis=1)
    nearest = np.argsort(np.where(np.isnan(gap), -np.inf, gap), kind="stable")[:needed]
    eased = {}
    for side, level in levels.items():
        reach = turned[side][nearest].max(axis=0)
        if np.any((reach > level) & np.isinf(reach)):
            return None
        wider = np.vectorize(lambda value: float(f"{value + MARGIN * abs(value):.3g}"))
        with np.errstate(invalid="ignore"):
            found = np.where(reach > level, wider(reach), level)
        moved = np.any(reach > level)
        eased[side] = (signs[side] * found + 0.0).tolist() if moved else sides(limit)[side]
    return eased


def _offer(limit: Limit, eased: dict[str, Level], prospect: str) -> str:
    new = limit_text(eased) if isinstance(limit, dict) else f"about {limit_text(eased['max'])}"
    text = f"In place of {limit_text(limit)}, a limit of {new} {prospect}"
    with np.errstate(all="ignore"):
        ratios = np.hstack([np.divide(eased[side], old) for side, old in sides(limit).items()])
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    factor = np.maximum(ratios, 1 / ratios).max(initial=1.0)
    far = f", but that is a factor of {factor:,.0f} from the one asked for" * bool(factor > FAR)
    return f"{text}{far}."
