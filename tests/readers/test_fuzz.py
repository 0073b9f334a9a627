"""Any bytes end in a result or an InputError."""

import contextlib
import io
import zipfile
from pathlib import Path

import matio
import numpy as np
import pytest
import scipy.io

import robusttune as rt
from robusttune.readers.sources import MAX_UNPACKED_BYTES
from tests.readers.test_models import A, B, cell, matlab_ss
from tests.readers.test_tables import workbook


def written(save):
    save("seed.mat")
    return Path("seed.mat").read_bytes()


def npz():
    buffer = io.BytesIO()
    np.savez_compressed(buffer, A=A, B=B)
    return buffer.getvalue()


SEEDS = {
    "v4.mat": lambda: written(lambda p: scipy.io.savemat(p, {"A": A, "B": B}, format="4")),
    "v5.mat": lambda: written(lambda p: scipy.io.savemat(p, {"s": {"A": A, "B": cell(B)}})),
    "zipped.mat": lambda: written(
        lambda p: scipy.io.savemat(p, {"A": A, "B": B}, do_compression=True)
    ),
    "object.mat": lambda: written(
        lambda p: matio.save_to_mat(p, {"s": matlab_ss()}, version="v7", do_compression=False)
    ),
    "hdf.mat": lambda: written(lambda p: matio.save_to_mat(p, {"A": A, "B": B}, version="v7.3")),
    "m.npz": npz,
    "r.csv": lambda: b"time [ms];y (%)\r\n0;1,5\r\n00:00:02;50%\r\n",
    "s.csv": lambda: b",stamp,y\n0,2024-03-01T10:00:00,1e3\n1,2024-03-01T10:00:01,2\n",
    "r.xlsx": lambda: workbook(One=[["time", "y"], [0, 1], [1, 2]]),
}


def load(name):
    if name.endswith(("csv", "xlsx")):
        return rt.mpc_problem({"A": 0.5, "B": 1, "dt": 1}, task={"steps": 3, "reference": name})
    return rt.mpc_problem({"file": name, "dt": 0.1, "continuous": True}, task={"steps": 3})


@pytest.mark.parametrize("name", SEEDS)
def test_damaged_files(name):
    seed, rng, refused = SEEDS[name](), np.random.default_rng(0), 0
    for _ in range(150 if name.endswith("csv") else 20):
        data = bytearray(seed)
        for at in rng.integers(len(data), size=rng.integers(1, 6)):
            data[at] = rng.choice([0, 255, rng.integers(256), data[rng.integers(len(data))]])
        Path(name).write_bytes(data[: rng.integers(len(data))] if rng.random() < 0.2 else data)
        try:
            load(name)
        except rt.InputError:
            refused += 1
    assert refused


def test_a_deeply_nested_file():
    nested = A
    for _ in range(100):
        nested = cell(nested)
    scipy.io.savemat("m.mat", {"deep": nested})
    with pytest.raises(rt.InputError, match=r"m\.mat"):
        load("m.mat")


@pytest.mark.parametrize("name", ["m.npz", "r.xlsx"])
def test_an_archive_that_unpacks_to_too_much(name):
    Path(name).write_bytes(SEEDS[name]())
    with contextlib.ExitStack() as stack:
        archive = stack.enter_context(
            zipfile.ZipFile(name, "a", zipfile.ZIP_DEFLATED, compresslevel=1)
        )
        member = stack.enter_context(archive.open("C.npy", "w", force_zip64=True))
        for _ in range(MAX_UNPACKED_BYTES // 2**24 + 1):
            member.write(bytes(2**24))
    with pytest.raises(rt.InputError, match="MB"):
        load(name)
