import importlib
import re
import shlex

import pytest

from experiments.compiling_c import CC, run
from robusttune.tuning.settings import Settings
from robusttune.validation import Section
from tests.helpers import ROOT, write

FILE_OF = {"csv": "moves.csv", "toml": "campaign.toml", "c": "main.c"}


@pytest.mark.parametrize("page", ["api.md", "pid.md", "stability.md", "tasks.md"])
def test_the_code_on_the_page_runs(page, cli, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    text, names = (ROOT / "docs" / page).read_text(encoding="utf-8"), {}
    blocks = re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL)
    assert len(blocks) >= 2
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        elif language == "sh":
            for line in code.splitlines():
                program, *arguments = shlex.split(line)
                if program != "robusttune":
                    run(*(CC if program == "cc" else [program]), *arguments)
                    continue
                exit_code, out, err = cli(*arguments)
                assert exit_code == 0, out + err
        else:
            write(FILE_OF[language], code)


def _subclasses(kind):
    return [found for sub in kind.__subclasses__() for found in (sub, *_subclasses(sub))]


def test_every_campaign_key_is_documented():
    page = "".join((ROOT / f"docs/{name}.md").read_text("utf-8") for name in ("campaigns", "fmu"))
    page += (ROOT / "docs/logs.md").read_text(encoding="utf-8")
    importlib.import_module("robusttune.campaign.loop_campaign")
    sections = [kind for kind in _subclasses(Section) if re.fullmatch(r"\w+Section", kind.__name__)]
    keys = {key for section in (*sections, Settings) for key in section.model_fields}
    # `model` exists in Python only, and the keys of u and y follow those of x.
    undocumented = {
        key for key in keys - {"model"} if f"`{re.sub('^[uy]_', 'x_', key)}" not in page
    }
    assert {key for key in undocumented if f"`{key}" not in page} == set()


def test_the_site_reports_a_bad_fragment_on_a_link_to_a_file(monkeypatch, capfd):
    pytest.importorskip("myst_parser", reason="it needs the docs extra")
    from sphinx.cmd.build import build_main

    monkeypatch.syspath_prepend(ROOT / "docs/site")
    write("conf.py", 'extensions = ["myst_parser", "source_links"]\nmyst_heading_anchors = 1')
    write("a.py", "x = 1\ny = 2\n")
    write("a.csv", "1\n")
    good = ["a.py", "a.py#L2", "a.py#L1-L2", "#title", "index.md#title"]
    bad = ["a.py#nothing", "a.py#L3", "a.py#L2-L1", "a.csv#L2"]
    links = " ".join(f"[text]({link})" for link in good + bad)
    write("index.md", f"# Title\n\n{links} `[code](a.py#code)`\n")
    build_main(["--quiet", "-b", "dummy", ".", "built"])
    assert re.findall(r"(\S+) names no line", capfd.readouterr().err) == bad
