"""[controller]: from a campaign to a problem with the user's own controller."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from robusttune.controllers.base import FamilySections, Setup
from robusttune.controllers.model_checks import check_output_feedback
from robusttune.controllers.own.family import FromSpace, OwnFamily
from robusttune.controllers.own.stepped import REMEMBERS
from robusttune.errors import InputError
from robusttune.loop.loop_problem import LoopProblem
from robusttune.loop.sections import LimitsSection
from robusttune.readers.ranges import RangeSection, space_of
from robusttune.readers.sources import Sources, located
from robusttune.readers.user_code import load_function, load_object
from robusttune.space import Space
from robusttune.validation import Given, validated


class ControllerSection(LimitsSection):
    space: Given
    build: Given


class OwnSections(FamilySections):
    controller: ControllerSection
    baseline: dict[str, Given] | None = None

    def problem(self, setup: Setup) -> LoopProblem:
        check_output_feedback(setup.model)
        space, baseline = _space(self.controller.space, setup.sources), None
        with located("controller.build"):
            build = load_function(self.controller.build, setup.sources)
        family = OwnFamily(setup.model, setup.signals, space, build)
        middle = space.at(np.full(len(space.free), 0.5))
        with _reported("controller.build", f"It takes a dict of {', '.join(space.parameters)}."):
            typical = family.design(middle)
            if self.baseline is not None:
                with located("baseline"):
                    baseline = family.design(self.baseline).parameters
        family.description = f"{getattr(build, '__name__', 'build')}: {typical.description}"
        problem = OwnProblem(family, setup.cases(family), setup.cost, FromSpace(space), baseline)
        if typical.feedback is None:
            with _reported(
                "the controller's step", "It is called as step(y, reference=, measured=)."
            ):
                first, second = (problem.simulate(middle).u for _ in range(2))
            if not np.array_equal(first, second, equal_nan=True):
                raise InputError(REMEMBERS.format("two runs on the same plant differed"))
        return problem


class OwnProblem(LoopProblem):
    family: OwnFamily

    @property
    def space(self) -> Space:
        """The parameters' ranges, which a run folder checks for changes."""
        return self.family.space


@contextmanager
def _reported(place: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{place}: it raised {type(error).__name__}: {error}. {remedy}") from None


def _space(given: Given, sources: Sources) -> Space:
    if isinstance(given, Mapping):
        ranges = {}
        for name, keys in given.items():
            with located(f"controller.space.{name}"):
                if not isinstance(keys, Mapping):
                    raise InputError(
                        "give its range, such as { low = 0.1, high = 10, log = true }."
                    )
                ranges[name] = validated(RangeSection, keys)
        return space_of("controller.space", ranges)
    with located("controller.space"):
        space = load_object(given, sources) if isinstance(given, str) else given
        if not isinstance(space, Space):
            raise InputError('it must be an rt.Space, a table of ranges, or "file.py:name".')
        drawn = space.at(np.full(len(space.free), 0.5))
        if not isinstance(drawn, dict) or drawn.keys() != space.parameters.keys():
            raise InputError("it must give its parameters as they are. Move `then` into build.")
    return space
