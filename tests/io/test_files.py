import errno
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import vivax_jax as vx
from vivax_jax.io.files import STAGING_PREFIX, csv_writer, write_files
from vivax_jax.io.results import Tables, provenance, tables_tree
from vivax_jax.io.tables import read_table


def text(content):
    return lambda path: path.write_text(content)


def fail(path):
    path.write_text("half")
    raise OSError("No space left on device")


def test_a_failed_write_leaves_nothing_behind(tmp_path):
    with pytest.raises(OSError, match="No space"):
        write_files(tmp_path / "new" / "out", {"a": text("a"), "b": fail}, overwrite=False)
    assert list(tmp_path.iterdir()) == []


def test_earlier_files_survive_a_refusal_and_a_failed_overwrite(tmp_path):
    write_files(tmp_path, {"a": text("old")}, overwrite=False)
    with pytest.raises(vx.InputError, match="--overwrite"):
        write_files(tmp_path, {"b": text("new"), "a": text("new")}, overwrite=False)
    with pytest.raises(OSError, match="No space"):
        write_files(tmp_path, {"a": text("new"), "b": fail}, overwrite=True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old"}
    write_files(tmp_path, {"a": text("new")}, overwrite=True)
    assert (tmp_path / "a").read_text() == "new"


def full_disk(path):
    raise OSError(errno.ENOSPC, "No space left on device")


def by_a_writer_that_stages_too(path):
    write_files(path.parent, {path.name: full_disk}, overwrite=False)


@pytest.mark.parametrize("writer", [fail, full_disk, by_a_writer_that_stages_too])
def test_a_failed_write_names_the_path_that_was_asked_for(tmp_path, writer):
    with pytest.raises(OSError, match="No space") as raised:
        write_files(tmp_path / "out", {"a": text("a"), "b": writer}, overwrite=False)
    assert str(tmp_path / "out" / "b") in str(raised.value)
    assert STAGING_PREFIX not in str(raised.value)
    assert raised.value.errno == (None if writer is fail else errno.ENOSPC)


def test_a_file_in_the_way_of_the_folder_is_named(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(vx.InputError, match="out is a file"):
        write_files(tmp_path / "out" / "fit", {"a": text("a")}, overwrite=True)


def test_labels_that_look_like_formulas_stay_text_and_read_back(tmp_path):
    labels = ["=1+1", "-A", "+B", "@C", "'=D", "'plain", "007"]
    csv_writer(pd.DataFrame({"id": labels, "x": -1.5}))(tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text().splitlines()[1:3] == ["'=1+1,-1.5", "'-A,-1.5"]
    assert read_table(tmp_path / "table.csv", ["id"], "test").labels("id").tolist() == labels


def test_tables_survive_saving(tmp_path):
    summary = pd.DataFrame({"site": ["São", "007"], "a/b": [1.5, None], "n": [1, 2], "ok": [True, False]})
    tables = {"summary": summary.set_index("site"), "none": summary.iloc[:0, 1:3]}
    Tables(tables_tree(tables, provenance("tables", "test", {"seed": 3}, "abc"))).save(tmp_path / "result.nc")
    loaded = vx.load(tmp_path / "result.nc")
    pd.testing.assert_frame_equal(loaded.summary(), tables["summary"])
    pd.testing.assert_frame_equal(loaded.table("none"), tables["none"])
    assert loaded.settings == {"seed": 3}


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: None, "no such file"),
        (text("quantity,median"), "not a NetCDF file"),
        (lambda path: xr.Dataset().to_netcdf(path, engine="h5netcdf"), "not a result of vivax_jax"),
        (lambda path: xr.Dataset(attrs={"vivax_format": 99}).to_netcdf(path, engine="h5netcdf"), "Upgrade"),
    ],
)
def test_load_refuses_other_files(tmp_path, write, message):
    write(tmp_path / "result.nc")
    with pytest.raises(vx.InputError, match=message):
        vx.load(tmp_path / "result.nc")


def test_files_are_made_in_a_folder_with_the_usual_permissions(tmp_path):
    """On Windows they inherit those of the folder that they are made in, and keep them when they move."""
    modes = []
    write_files(tmp_path, {"a": lambda path: path.write_text(str(modes.append(path.parent.stat().st_mode)))}, False)
    (tmp_path / "usual").mkdir()
    assert modes == [(tmp_path / "usual").stat().st_mode]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of a file")
def test_a_result_that_does_not_fit_on_the_disk_is_an_error_and_no_crash(tmp_path):
    saved = Path(__file__).parents[1] / "formats/1/tables.nc"
    code = (
        f"import resource, vivax_jax as vx; result = vx.load({str(saved)!r}); "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000)); result.save('result.nc')"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, list(tmp_path.iterdir())) == (1, [])
    assert "result.nc" in done.stderr.splitlines()[-1]
