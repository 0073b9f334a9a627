"""Digests of where a problem's controllers come from, so that a run folder notices a change."""

from collections.abc import Mapping

from robusttune.errors import InputError
from robusttune.problem import AnyProblem, baseline_of, plain_controller, simulations_to_draw
from robusttune.running.digest import digest_of_data
from robusttune.space import space_of
from robusttune.store.controllers import is_plain
from robusttune.store.manifest import Manifest
from robusttune.streams import Purpose, stream

DRAWS_DIGESTED = 8


def controller_sources(problem: AnyProblem, *, outside: bool) -> dict[str, str]:
    """Digests by name. If costs come from `outside`, nothing can be rerun, so objects count too."""
    space, baseline = space_of(problem), baseline_of(problem)
    plain = None if baseline is None else plain_controller(problem, baseline)
    sources = {
        "the space": digest_of_data(space and space.outline()),
        "the baseline": digest_of_data(plain) if is_plain(plain) else "an object",
    }
    if outside:
        sources["the baseline's object"] = digest_of_data(plain)
        # An object that holds a serial number or the time cannot be recognised.
        if (drawn := _draws_digest(problem)) == _draws_digest(problem):
            sources["sample_controller"] = drawn
    return sources


def _draws_digest(problem: AnyProblem) -> str:
    count = 1 if simulations_to_draw(problem) else DRAWS_DIGESTED
    streams = (stream(0, Purpose.PILOT_CANDIDATE, index) for index in range(count))
    return digest_of_data(
        [plain_controller(problem, problem.sample_controller(r)) for r in streams]
    )


def require_same_sources(manifest: Manifest, sources: Mapping[str, str]) -> None:
    for name, digest in sources.items():
        if manifest.controllers.get(name, digest) != digest:
            raise InputError(
                f"{manifest.folder} was made with other controllers: {name} has changed. Restore "
                "it, or choose a new folder."
            )
