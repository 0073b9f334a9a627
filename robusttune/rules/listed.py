"""The rules that a user can choose from."""

from typing import Literal

from robusttune.rules.copula.rule import CopulaRule, CopulaSettings
from robusttune.rules.rule import Rule
from robusttune.rules.search.rule import SearchRule, SearchSettings
from robusttune.rules.validated.rule import ValidatedRule

RULES: dict[str, type[Rule]] = {
    "copula": CopulaRule,
    "validated": ValidatedRule,
    "search": SearchRule,
}


class RuleSettings(SearchSettings, CopulaSettings):
    """It derives from the settings of each rule that has some of its own."""

    rule: Literal[tuple(RULES)] = "copula"  # type: ignore[valid-type]
