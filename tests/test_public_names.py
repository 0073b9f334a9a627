import pytest

import robusttune as rt
from tests.helpers import ROOT


@pytest.mark.parametrize("module", [rt, rt.ordinal, rt.report])
def test_every_public_name_exists_and_is_documented(module):
    reference = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for name in module.__all__:
        assert getattr(module, name) is not None
        assert f"`{name}" in reference, name
