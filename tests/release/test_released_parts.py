"""What version 0.2 wrote with [along] and [part] (version0.2/make.sh) opens, and is finished."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from cases import contents

from gflux.cli.main import main
from gflux.pipeline.verdict.results import Results
from gflux.pipeline.verdict.verdict import Verdict


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parent / "version0.2", tmp_path, dirs_exist_ok=True)
    shutil.unpack_archive(tmp_path / "written.zip", tmp_path)
    monkeypatch.chdir(tmp_path)


def test_a_complete_store_stays_complete_and_untouched(capsys):
    before = contents("ledge.zarr")
    assert main(["run", "ledge.toml"]) == 0
    assert "nothing was left to do" in capsys.readouterr().out
    assert contents("ledge.zarr") == before


def test_an_unfinished_store_is_finished_and_keeps_what_it_had(capsys):
    begun = xr.open_zarr("unfinished.zarr").load()
    was_done = begun.track_depth.notnull().values
    assert 0.2 < was_done.mean() < 0.8
    assert main(["run", "ledge.toml", "-o", "unfinished.zarr"]) == 0
    assert "done earlier" in capsys.readouterr().out

    old = xr.open_zarr("ledge.zarr").load()
    new = xr.open_zarr("unfinished.zarr").load()
    assert new.status == "complete"
    assert Results("unfinished.zarr").census.total("sample_count") == new.sizes["sample"]
    assert Verdict.of("unfinished.zarr").figures == pytest.approx(Verdict.of(new).figures, 1e-12)
    np.testing.assert_array_equal(new.track_depth[was_done], begun.track_depth[was_done])
    for name, values in old.variables.items():
        assert new[name].dims == values.dims
        assert new[name].attrs["units"] == values.attrs["units"]
    for name in old.coords:
        np.testing.assert_array_equal(new[name], old[name], err_msg=name)
    # The release was wrong along the edges, so what is new is compared with a new run.
    assert main(["run", "ledge.toml", "-o", "anew.zarr"]) == 0
    anew = xr.open_zarr("anew.zarr").load()
    for name in ("track_depth", "preheat_temperature"):
        np.testing.assert_array_equal(new[name][~was_done], anew[name][~was_done])
        assert float(anew[name].mean()) == pytest.approx(float(old[name].mean()), rel=0.05)


@pytest.mark.parametrize(
    "words",
    [
        "plot ledge.zarr -o out.png",
        "report ledge.zarr -o out.html",
        "report unfinished.zarr -o out.html",
        "export ledge.zarr out.vtp",
    ],
)
def test_commands_write_from_released_stores(words):
    assert main(words.split()) == 0
    assert next(Path().glob("out*")).stat().st_size > 100


def test_the_released_template_is_accepted():
    assert main(["run", "init.toml", "--dry-run"]) == 0
