"""The keys that every campaign has, and those of a black box."""

from pydantic import Field, StrictBool

from robusttune.rules.rule import Limits
from robusttune.tuning.settings import Settings
from robusttune.validation import Real, Section


class RangeSection(Section):
    low: Real
    high: Real
    log: StrictBool = False
    integer: StrictBool = False


class BlackBoxSection(Section):
    space: dict[str, RangeSection] = Field(default_factory=dict)
    file: str
    data: list[str] = Field(default_factory=list)


class Campaign(Section):
    name: str | None = None
    requirements: Limits | None = None
    tuning: Settings = Field(default_factory=Settings)


class BlackBoxCampaign(Campaign):
    blackbox: BlackBoxSection
