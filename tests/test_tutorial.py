"""The tutorial's commands run as they are written, and give what it says."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from cases import EXAMPLES

import gflux

PAGE = (EXAMPLES.parent / "docs" / "tutorial.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)


def test_it_shows_the_case_that_it_runs():
    assert blocks("toml") == [(EXAMPLES / "tutorial" / "bracket.toml").read_text()]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("sh"), reason="its commands are a shell's")
def test_its_commands_cure_the_bracket(tmp_path):
    shutil.copytree(EXAMPLES / "tutorial", tmp_path / "examples" / "tutorial")
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    script = ["sh", "-ec", "".join(blocks("sh"))]
    done = subprocess.run(
        script, cwd=tmp_path, env=os.environ | path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    folder = tmp_path / "bracket"
    assert "layers = [20, 20]" in (folder / "verdict.html").read_text(encoding="utf-8")
    ds = xr.open_zarr(folder / "fitted.zarr").load()
    assert ds.between_depth.min() > 40e-6
    assert (ds.sample_x[ds.melts_through == 1] > 1.9e-3).all()
    molten = xr.open_zarr(folder / "close.zarr").time_above_liquidus.isel(layer=0, z=-1).load()
    assert molten.max() > 3 * molten.isel(x=0).max()
    spread = re.search(r"spread of depth within tracks, um \* +([\d.]+) +([\d.]+)", done.stdout)
    assert float(spread[2]) < 0.5 * float(spread[1])
    cured = gflux.read_scan(folder / "cured.cli", sigma="20 um", recoat_time=2)
    assert cured.layers[-2].period > cured.layers[0].period + 0.2
    assert not (cured.layers[20].segments.power % 5).any()
