"""The recipes of docs/analysis.md and the figures of examples/, run as they are written."""

import re
import runpy

import numpy as np
import pytest
from cases import EXAMPLES
from PIL import Image

import gflux

pytestmark = pytest.mark.xdist_group("view")


def test_the_analysis_recipes_give_the_right_answers(
    store, ds, ledge, bucket, s3_settings, monkeypatch
):
    import boto3

    s3 = boto3.client("s3", endpoint_url=s3_settings["AWS_ENDPOINT_URL"])
    for file in (path for path in store.rglob("*") if path.is_file()):
        key = file.relative_to(store.parent).as_posix()
        s3.put_object(Bucket=bucket.removeprefix("s3://"), Key=key, Body=file.read_bytes())
    monkeypatch.setenv("AWS_ALLOW_HTTP", "true")
    monkeypatch.chdir(store.parent)
    page = (EXAMPLES.parent / "docs/analysis.md").read_text("utf-8")
    code = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    assert "gflux" not in code
    exec(code.replace("s3://builds", bucket).replace("build.zarr", ledge.as_posix()), found := {})

    case = gflux.load_case(store.with_suffix(".toml"))
    direct = gflux.temperature(case.read_scan(), case.material, 0.5e-3, 0.4e-3, 0, ds.time[:16])
    np.testing.assert_allclose(found["history"][:16], direct, atol=0.2)
    assert found["frame"].dims == ("y", "x") and float(found["frame"].time) == pytest.approx(3e-3)
    assert found["hottest_layer"] == ds.attrs["hottest_layer"]
    assert found["spot"].x == ds.attrs["hottest_x"] and found["spot"].y == ds.attrs["hottest_y"]
    melted = (ds.melt_count > 0).values
    counted = (melted.sum(axis=(1, 2, 3)) - melted[:, -1].sum(axis=(1, 2)) / 2) * 50e-6**3
    np.testing.assert_allclose(found["melted_volume"], counted, 0.05)
    assert 0.1 * counted.max() < found["molten_volume"].max() < counted.max()
    np.testing.assert_allclose(
        found["mean_cooling_rate"], np.nanmean(ds.cooling_rate, (1, 2, 3)), 1e-5
    )
    assert found["deepest_melt"] == pytest.approx(ds.attrs["deepest_melt"])
    assert found["depth_by_layer"].index.tolist() == list(range(8))
    assert found["hottest_power"] == 210
    assert float(found["hottest"].preheat_temperature) == pytest.approx(
        found["along"].attrs["highest_preheat"], abs=0.1
    )


@pytest.mark.slow
def test_one_command_redraws_the_papers_figures(tmp_path):
    script = runpy.run_path(EXAMPLES / "paper_figures.py")
    script["main"]([str(tmp_path)])
    pictures = [Image.open(path).convert("L") for path in tmp_path.iterdir()]
    assert len(pictures) == 4 and all(len(np.unique(picture)) > 100 for picture in pictures)
    terms = script["terms_of_example1"](9.9e-3, 10e-3)
    assert len(terms) == 4 and 1000 + sum(terms) == pytest.approx(4059.003415999, abs=4e-6)
