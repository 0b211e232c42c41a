"""The tasks' census: it is what NumPy finds on all samples, and spares reading them."""

import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest
import xarray as xr
from cases import write_case

import gflux
from gflux.cli.main import main
from gflux.pipeline.plan import plan
from gflux.pipeline.store.files import Folder
from gflux.pipeline.store.ledger import CENSUS
from gflux.pipeline.verdict.census import Census
from gflux.pipeline.verdict.limits import Limits
from gflux.pipeline.verdict.results import Results
from gflux.pipeline.verdict.verdict import Verdict

THICKNESS = 70e-6
SAMPLES = ("sample_", "preheat_temperature/", "track_depth/", "between_depth/", "melts_through/")


@pytest.fixture(scope="module")
def shelf(tmp_path_factory):
    """Four layers that lack fusion in places; the last overhangs. Tasks cut and span layers."""
    rows = [
        f"0,{0.17 * n:g},{2 if layer == 3 else 1},{0.17 * n:g},{0.07 * (layer + 1):g}"
        for layer in range(4)
        for n in range(4)
    ]
    tables = '[along]\nstep = "0.1 mm"\n[part]\ntrack_width = "0.2 mm"\nresolution = "0.2 mm"'
    case = write_case(
        tmp_path_factory.mktemp("census"), tables, "\n".join(rows), scan="recoat_time = 1"
    )
    with pytest.MonkeyPatch.context() as patched, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*resolution")
        patched.setattr(plan, "_SAMPLE_BLOCK", 30)
        gflux.simulate(case, case.with_suffix(".zarr"), workers=1)
    return case.with_suffix(".zarr")


@pytest.fixture(scope="module")
def ds(shelf):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return xr.open_zarr(shelf).load().astype(float)


@pytest.fixture
def keys_read(monkeypatch):
    keys = []
    read = Folder.read
    monkeypatch.setattr(Folder, "read", lambda self, key: keys.append(key) or read(self, key))
    return keys


def unfused_share(ds, thickness):
    is_shallow = np.fmin(ds.track_depth, ds.between_depth) < thickness
    return float((is_shallow & (ds.melts_through == 0)).mean())


def test_the_figures_are_numpys_and_no_sample_is_read(shelf, ds, keys_read):
    wanted = {
        "mean_depth": ds.track_depth.mean(),
        "max_depth": ds.track_depth.max(),
        "max_preheat": ds.preheat_temperature.max(),
        "melts_through": ds.melts_through.mean(),
        "lack_of_fusion": unfused_share(ds, THICKNESS),
        "max_interlayer_temperature": ds.interlayer_max.max(),
        "build_time": ds.path_end.max(),
    }
    assert 0 < wanted["lack_of_fusion"] < 0.9 and 0 < wanted["melts_through"] < 0.5
    verdict = Verdict.of(Folder(shelf))
    assert verdict.figures == pytest.approx({k: float(v) for k, v in wanted.items()}, rel=1e-12)
    assert len(verdict.layers) == 4
    assert CENSUS in keys_read
    assert not [key for key in keys_read if key.startswith((*SAMPLES, "path_"))]


def test_each_layers_figures_and_the_spreads_are_numpys(shelf, ds):
    verdict = Verdict.of(shelf)
    sound = ds.isel(sample=ds.melts_through == 0)
    for figure, values in {
        "depth_mean": sound.track_depth.groupby("sample_layer").mean(),
        "between_min": sound.between_depth.groupby("sample_layer").min(),
        "preheat_max": ds.preheat_temperature.groupby("sample_layer").max(),
        "through_share": ds.melts_through.groupby("sample_layer").mean(),
    }.items():
        np.testing.assert_allclose([row[figure] for row in verdict.layers], values, rtol=1e-12)
    assert verdict.census.depth_deviation == pytest.approx(float(sound.track_depth.std()))
    for name, values in (("depth", sound.track_depth), ("preheat", ds.preheat_temperature)):
        spread = verdict.census.spread(name)
        bins = (values.values / spread.step).astype(int)
        np.testing.assert_array_equal(
            spread.counts, np.bincount(bins, minlength=len(spread.counts))
        )


@pytest.mark.parametrize("content", [None, b"spoilt\nAAAA AAAA", b"\xff"])
def test_without_its_census_a_store_gives_the_same_from_its_chunks(
    shelf, tmp_path, keys_read, content
):
    saved = Verdict.of(shelf).census
    copy = Folder(shutil.copytree(shelf, tmp_path / "copy.zarr"))
    copy.write(CENSUS, content) if content else copy.remove(CENSUS)
    counted = Verdict.of(copy).census
    assert any(key.startswith("track_depth/") for key in keys_read)
    assert list(counted.layers) == list(saved.layers)
    for layer, tally in saved.layers.items():
        assert counted.layers[layer] == pytest.approx(tally, rel=1e-14, abs=0)


def test_another_thickness_is_judged_from_the_samples(shelf, ds):
    thinner = float(ds.between_depth.quantile(0.2))
    share = Verdict(Results(shelf), Limits(thinner)).lack_of_fusion
    assert share == pytest.approx(unfused_share(ds, thinner))
    assert share != Verdict.of(shelf).lack_of_fusion


def test_parts_merge_to_the_same_text_in_any_order(ds):
    noise = np.random.default_rng(0).random(ds.sizes["sample"])
    results = Results(ds.assign(preheat_temperature=ds.preheat_temperature + noise))
    parts = []
    for first in range(0, 80, 5):
        census = Census()
        census.add(3, results.samples(3, part=slice(first, first + 5)))
        parts.append(census.encode())
    merged = set()
    for seed in range(8):
        census = Census()
        for part in np.random.default_rng(seed).permutation(parts):
            census.add_encoded(part)
        merged.add(census.encode())
    assert len(merged) == 1
    assert census.total("sample_count") == 80


def test_the_summary_and_the_report_show_the_figures(shelf, ds, tmp_path, capsys):
    assert main(["run", str(shelf.with_suffix(".toml")), "-o", str(shelf)]) == 0
    summary = capsys.readouterr().out
    page = tmp_path / "a.html"
    assert main(["report", str(shelf), "-o", str(page)]) == 0
    page = page.read_text("utf-8")
    mean, deepest = (1e6 * float(v) for v in (ds.track_depth.mean(), ds.track_depth.max()))
    assert f"melt {mean:.1f} µm deep on average, and up to {deepest:.1f} µm" in summary
    assert f">{mean:.3g} µm, " in page and f"the deepest is {deepest:.3g} µm" in page
    for name in ("preheat_temperature", "interlayer_max"):
        assert f"{float(ds[name].max()):.1f} K at most" in summary
        assert f"{float(ds[name].max()):,.0f} K" in page
    for words, share in (
        ("hatching lacks fusion", unfused_share(ds, THICKNESS)),
        ("path melts through", float(ds.melts_through.mean())),
    ):
        assert f"{100 * share:.3g} % of the {words}" in summary
        assert f">{100 * share:.2g} % of the {words.split()[0]}" in page


def test_a_run_does_not_import_xarray_for_its_summary(shelf):
    words = ["run", str(shelf.with_suffix(".toml")), "-o", str(shelf)]
    code = f"import sys; from gflux.cli.main import main; main({words}); print(*sys.modules)"
    printed = subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        check=True,
    )
    assert "on average" in printed.stdout
    assert "xarray" not in printed.stdout.split()
