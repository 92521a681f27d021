import subprocess
import sys
import zipfile

import numpy as np
import pytest

from softsplit.common.archive import read_archive, write_archive
from softsplit.common.errors import InputError
from softsplit.common.litter import temporary_beside
from softsplit.common.locks import locked
from softsplit.common.storage import check_writable, read_json, stamp, write_json

HOLDER = """
import sys
from softsplit.common.locks import locked
with locked(sys.argv[1]):
    print(flush=True)
    input()
"""


def test_a_lock_keeps_others_out_until_its_process_is_killed(tmp_path, monkeypatch):
    monkeypatch.setattr("softsplit.common.locks._PATIENCE_SECONDS", 0)
    monkeypatch.chdir(tmp_path)
    out = tmp_path / "run" / "labels.npz"
    with subprocess.Popen([sys.executable, "-c", HOLDER, out], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        temporary_beside(out).touch()
        with pytest.raises(InputError, match="another softsplit command"), locked("run/../run/labels.npz"):
            pass
        with locked(out.parent):
            assert len(list(out.parent.iterdir())) == 2, "the file that is in the making stays"
        holder.kill()
    check_writable(out.parent, folder=True, overwrite=False)
    with locked(out), locked(out):
        pass
    assert not list(out.parent.iterdir())


def test_a_lock_leaves_nothing_behind(tmp_path):
    with pytest.raises(ZeroDivisionError), locked(tmp_path / "new" / "folder" / ("x" * 250)):
        raise ZeroDivisionError
    assert not list(tmp_path.iterdir())
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write"), locked(tmp_path / "file" / "out"):
        pass


def test_json_past_the_limits_is_refused_unparsed(tmp_path, monkeypatch):
    path = tmp_path / "plan.json"
    with open(path, "wb") as file:
        file.truncate(120_000_000)
    with pytest.raises(InputError, match=r"plan\.json.*limit of 100 MB"):
        read_json(path, "plan", 1)
    path.write_bytes(b"[" + b"{}," * 4_000_000 + b"{}]")
    with pytest.raises(InputError, match="would take more than the limit"):
        read_json(path, "plan", 1)
    write_json(path, stamp("plan", 1, {"actions": [{"cost": 1.0}] * 1000}))
    assert len(read_json(path, "plan", 1)["actions"]) == 1000
    monkeypatch.setenv("SOFTSPLIT_LIMIT_SCALE", "0.0001")
    with pytest.raises(InputError, match="SOFTSPLIT_LIMIT_SCALE"):
        read_json(path, "plan", 1)


def test_an_archive_that_inflates_is_refused_unpacked(tmp_path):
    path = tmp_path / "labels.npz"
    write_archive(path, "labels", 1, {}, {"zeros": np.zeros(100_000)})
    assert read_archive(path, "labels", 1)[1]["zeros"].shape == (100_000,)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("more.npy", b"")
        archive.getinfo("more.npy").file_size = 2_000_000_000
    with pytest.raises(InputError, match="unpack to 2,001 MB"):
        read_archive(path, "labels", 1)
