"""`export --fmu`: what it writes, says and refuses."""

import json
import struct
import sys
import tempfile
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import fmpy
import pytest
from fmpy.validation import validate_fmu

import robusttune as rt
from experiments.compiling_c import CC
from robusttune.exporting.fmu import archive, binaries
from tests import test_docs
from tests.exporting.importer import Imported
from tests.exporting.test_choice import CAMPAIGN, SEARCH
from tests.helpers import black_box_campaign, write

ZIG = binaries.zig_command


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """One whose baseline is recommended."""
    folder = tmp_path_factory.mktemp("tuned")
    text = CAMPAIGN.replace("HIGHEST", "0.1").replace("SETTINGS", SEARCH)
    text += 'baseline = { Kp = 0.8, Ti = 10 }\nsignals = { y_names = ["y"], u_names = ["u"] }'
    rt.tune(rt.load_problem(write(folder / "lag.toml", text)), out=folder / "run")
    return rt.open_run(folder / "run")


@pytest.fixture(autouse=True)
def _one_compiler_and_no_litter(monkeypatch, tmp_path):
    monkeypatch.setattr(binaries, "zig_command", lambda: None)
    monkeypatch.setattr(binaries, "system_command", lambda: CC)
    (tmp_path / "temp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temp"))
    yield
    assert not list((tmp_path / "temp").glob("robusttune-*"))


@pytest.mark.parametrize("baseline", [False, True])
def test_it_holds_the_controller_that_its_certificate_is_about(cli, run, baseline):
    flags, index = ["--baseline"] * baseline, run.exported(baseline=baseline)
    code, out, err = cli("export", run.path, "--fmu", "My law.fmu", "--json", *flags)
    found, files = json.loads(out), zipfile.ZipFile("My law.fmu")
    assert (code, found["files"], found["digest"]) == (0, ["My law.fmu"], run.digest(index))
    assert validate_fmu("My law.fmu") == []
    (binary,) = found["fmu"]["binaries"]
    assert (binary["platform"], binary["run"], binary["steps"]) == (fmpy.platform, True, 60)
    xml = ElementTree.fromstring(files.read("modelDescription.xml"))
    facts = {fact.get("name"): fact.get("value") for fact in xml.iter("Fact")}
    assert run.digest(index) in facts["Controller"]
    assert facts["Status"].startswith(found["status"])
    page = files.read("documentation/index.html").decode()
    for text in (err, str(found["warnings"]), xml.get("description"), str(facts), page):
        assert ("NOT RECOMMENDED" in text) != baseline
    for file in rt.export_c(run, "c", name="My_law", baseline=baseline)[:2]:
        assert files.read(f"sources/{file.name}") == file.read_bytes()
    move = run.problem.controller(run.candidate(index)).step(0.2, reference=1)
    assert [Imported("My law.fmu", y=0.2, y_ref=1)["u"]] == pytest.approx(move)


def test_the_same_command_gives_the_same_bytes_and_says_what_was_run(cli, run):
    for folder in "ab":
        code, out, _ = cli("export", run.path, "--fmu", f"{folder}/law.fmu", "--single")
        assert (code, "Run under FMPy: 60 steps" in out, "delay" in out) == (0, True, True)
    assert Path("a/law.fmu").read_bytes() == Path("b/law.fmu").read_bytes()
    assert b"single. The certificate" in zipfile.ZipFile("a/law.fmu").read("modelDescription.xml")


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (None, "install a C compiler"),
        (["no-such-compiler"], "no-such-compiler gave no binary"),
        ([*CC, "-Dstatic=?"], "error"),
        ([sys.executable, "-c", "import sys; open(sys.argv[-1], 'w')"], "cannot be loaded"),
    ],
)
def test_with_no_working_compiler_it_holds_sources_and_says_so(
    cli, run, monkeypatch, command, words
):
    monkeypatch.setattr(binaries, "system_command", lambda: command)
    code, out, err = cli("export", run.path, "--fmu", "1.fmu")
    assert (code, words in err, "was not run" in err, "Run under" in out) == (0, True, True, False)
    assert (fmpy.supported_platforms("1.fmu"), validate_fmu("1.fmu")) == (["c-code"], [])


def test_a_binary_with_other_moves_is_not_written(run, monkeypatch):
    def another(run, folder, **options):
        rt.export_c(run, folder, **options | {"baseline": True})

    monkeypatch.setattr(archive, "export_c", another)
    with pytest.raises(rt.SimulationError, match="moves differ"):
        archive.export_fmu(run, "law.fmu")
    assert not Path("law.fmu").exists()


def test_refusals(cli, run, monkeypatch):
    def refused(words, *arguments, folder=run.path):
        code, out, err = cli("export", folder, "--fmu", *arguments)
        assert (code, out, words in err) == (2, "", True), err

    write("old.fmu", "mine")
    refused("exists", "old.fmu")
    refused("ends in .fmu", "law.zip")
    refused("cannot prefix", "law.fmu", "--name", "../x")
    refused("FMI's own", "law.fmu", "--name", "fmi2Functions")
    cli("tune", black_box_campaign(), "--out", "box", "--jobs", 1)
    refused("black box", "old.fmu", "--force", folder="box")
    monkeypatch.setitem(sys.modules, "fmpy", None)
    refused(".[fmi]", "law.fmu")
    assert (list(Path().glob("law*")), Path("old.fmu").read_text()) == ([], "mine")


def test_data_and_c_take_json_too(cli, run):
    found = json.loads(cli("export", run.path, "--c", "c", "--out", "k.json", "--json")[1])
    assert [Path(file).name for file in found["files"]] == ["pid.h", "pid.c", "check.c", "k.json"]
    assert (found["fmu"], found["recommendation"]) == (None, "baseline")


@pytest.mark.slow
@pytest.mark.timeout(900)  # on its first use, zig builds each system's C library
def test_zig_builds_for_three_systems_and_only_this_one_is_run(run, monkeypatch):
    monkeypatch.setattr(binaries, "zig_command", ZIG)
    fmu = archive.export_fmu(run, "law.fmu")
    ran = {binary.platform: binary.steps > 0 for binary in fmu.binaries}
    assert ran == {name: name == fmpy.platform for name in ("linux64", "win64", "darwin64")}
    files = zipfile.ZipFile("law.fmu")
    linux, windows, macos = (files.read(binaries.library_path(name, "law")) for name in ran)
    assert (linux[:4], windows[:2], macos[:8].hex()) == (b"\x7fELF", b"MZ", "cafebabe00000002")
    assert b"fmi2DoStep\0" in windows
    for entry, processor in ((8, 0x01000007), (28, 0x0100000C)):  # x86-64 and ARM64
        listed, _, start, _ = struct.unpack_from(">4I", macos, entry)
        assert (listed, *struct.unpack_from("<2I", macos, start)) == (
            processor,
            0xFEEDFACF,
            processor,
        )
    assert archive.export_fmu(run, "again/law.fmu").path.read_bytes() == fmu.path.read_bytes()


@pytest.mark.slow
def test_the_manual_s_example(cli, monkeypatch):
    test_docs.test_the_code_on_the_page_runs("fmu-export.md", cli, monkeypatch)
