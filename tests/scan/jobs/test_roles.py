"""The role, the part and the beam of each segment, in every format that tells them."""

import numpy as np
import pytest
from scan.sample_files import (
    BEAM,
    ascii_cli,
    binary_cli,
    message,
    obf_members,
    ovf,
    quietly,
    saved,
    summary,
    zipped,
)

import gflux
from gflux import GfluxWarning, InputError
from gflux.solver.roles import ROLES

SQUARE = "5,0,0,1,0,1,1,0,1,0,0"
HEAD = "x0 [mm],y0 [mm],x1 [mm],y1 [mm],role,part,beam\n"


def labels(path, **settings):
    """(role, part, beam) for each run of like lit segments in the first layer."""
    scan = quietly(gflux.read_scan, path, **BEAM, recoat_time=1, **settings)
    rows = scan.layers[0].segments.lit()
    found = zip(*(rows.labels(name).tolist() for name in ("role", "part", "beam")), strict=True)
    return [(ROLES[role], scan.part_names[part], beam) for role, part, beam in dict.fromkeys(found)]


def test_cli_tells_roles_by_its_records_and_parts_by_its_labels(tmp_path):
    header = '$$LABEL/1,"left arm"\n$$LABEL/2,right\n$$LABEL/3,right_supports\n'
    records = f"""$$LAYER/0.05
        $$POLYLINE/1,1,{SQUARE}\n$$HATCHES/1,1,0,0.5,1,0.5\n$$POLYLINE/1,2,2,2,0,2,3
        $$HATCHES/2,1,5,0,7,0\n$$HATCHES/3,1,5,1,6,1\n$$HATCHES/4,1,9,0,9,5"""
    path = saved(tmp_path, ascii_cli(records, header), "plate.cli")
    assert summary(path)["roles"] == pytest.approx(
        {"hatch": 8e-3, "contour": 4e-3, "support": 4e-3}
    )
    parts = {"plate": 5e-3, "left arm": 8e-3, "right": 2e-3, "right_supports": 1e-3}
    assert summary(path)["parts"] == pytest.approx(parts)


def test_binary_cli_does_too(tmp_path):
    records = ("Hf", 127, 5), ("4H4h", 129, 7, 2, 2, 0, 0, 100, 0), ("3H4h", 131, 8, 1, 0, 9, 9, 9)
    path = saved(tmp_path, binary_cli(*records, header="$$LABEL/7,a\n$$LABEL/8,a\n"))
    assert labels(path) == [("support", "a_1", 0), ("hatch", "a_2", 0)]


def test_outlines_are_hatched_part_by_part(tmp_path):
    records = f"$$LAYER/0.05\n$$POLYLINE/1,1,{SQUARE}\n$$POLYLINE/2,1,5,3,0,4,0,4,1,3,1,3,0"
    path = saved(tmp_path, ascii_cli(records, "$$LABEL/1,a\n$$LABEL/2,b\n"))
    found = labels(path, hatch={"spacing": "0.1 mm"})
    assert found == [("contour", "a", 0), ("contour", "b", 0), ("hatch", "a", 0), ("hatch", "b", 0)]


def test_ilt_tells_them_by_its_members_names(tmp_path):
    kinds = ["s1_vs", "s1_vk", "s1_us", "s1_skin", "st_vs"]
    names = [f"modelsection_001_{kind}.cli" for kind in kinds] + ["modelsection_b_2_s1_kvu.cli"]
    members = dict.fromkeys(names, ascii_cli("$$LAYER/0.05\n$$HATCHES/1,1,0,0,2,0"))
    own = [(role, "001", 0) for role in ("hatch", "contour", "downskin", "upskin", "support")]
    assert labels(saved(tmp_path, zipped(members))) == [*own, ("contour", "b_2", 0)]


def test_ovf_tells_them_by_its_metadata(tmp_path):
    def block(kind, part, laser, *purpose):
        own = [(101, message(*purpose))] * bool(purpose)
        return [(kind, message((1, [0, 0, 2, 0]))), (53, laser), (100, message((3, part))), *own]

    blocks = [
        block(2, 0, 0),
        block(1, 0, 0),
        block(2, 0, 0, (2, 1)),
        block(2, 1, 1, (2, 2)),
        block(2, 1, 1, (1, 2)),
        block(1, 1, 1, (1, 1), (4, 1)),
    ]
    marking = [(1, np.float32(100)), (2, np.float32(500))]
    path = saved(tmp_path, ovf([([], blocks)], [marking], ["a", "b"]))
    first = [(role, "a", 0) for role in ("hatch", "contour", "downskin")]
    assert labels(path) == first + [(role, "b", 1) for role in ("upskin", "contour", "support")]


def test_3mf_tells_them_by_kinds_profiles_and_items(tmp_path):
    profiles = "".join(
        f'<toolpathprofile uuid="{name}" name="{name}" laserpower="9" laserspeed="9"/>'
        for name in ("filling", "Down-Skin", "supportfilling")
    )
    model = f"""<model><resources><object id="2" name="lug"/>
        <toolpathresource id="1" unitfactor="0.001">{profiles}
        <toolpathlayer ztop="50" path="/a.xml"/></toolpathresource></resources>
        <build><item objectid="2" UUID="A"/><item objectid="2" UUID="B"/></build></model>"""
    hatch = '<hatch x1="0" y1="0" x2="2000" y2="0"/>'
    layer = f"""<layer><part id="1" uuid="a"/><part id="2" uuid="b"/>
        <profile id="1" uuid="filling"/><profile id="2" uuid="down-skin"/>
        <profile id="3" uuid="supportfilling"/>
        <segment type="hatch" profileid="1" partid="1">{hatch}</segment>
        <segment type="polyline" profileid="1" partid="1">
        <point x="0" y="0"/><point x="900" y="0"/></segment>
        <segment type="hatch" profileid="2" partid="2" laserindex="1">{hatch}</segment>
        <segment type="hatch" profileid="3" partid="2" laserindex="1">{hatch}</segment></layer>"""
    path = saved(tmp_path, zipped({"3D/3dmodel.model": model, "a.xml": layer}))
    first = [("hatch", "lug_1", 0), ("contour", "lug_1", 0)]
    assert labels(path) == [*first, ("downskin", "lug_2", 1), ("support", "lug_2", 1)]


def test_every_pass_of_an_obf_but_the_melt_is_heating(tmp_path):
    path = saved(tmp_path, zipped(obf_members([{"melt": [{"file": "obp/melt.obp"}]}])))
    assert summary(path)["roles"] == pytest.approx({"hatch": 2e-3, "heating": 3e-2})


def test_the_beams_of_a_csv_start_together(tmp_path):
    path = saved(tmp_path, HEAD + "0,0,1,0,Contour,a,0\n5,0,7,0,,b,1\n1,0,1,1,down skin,a,\n")
    assert labels(path) == [("contour", "a", 0), ("downskin", "a", 0), ("hatch", "b", 1)]
    rows = gflux.read_scan(path, **BEAM).layers[0].segments
    assert rows.start * 1e3 == pytest.approx([0, 1, 0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name", ["mean", "Total", "cube #2", "a, b; c", 'the "lug"', "=1+1", "-", "007", "Träger 支架"]
)
def test_any_name_survives_a_csv_as_text(tmp_path, name):
    quoted = '"' + name.replace('"', '""') + '"'
    given = saved(tmp_path, HEAD + f"0,0,1,0,hatch,other,0\n0,1,1,1,contour,{quoted},1\n")
    gflux.write_scan(gflux.read_scan(given, **BEAM), tmp_path / "out.csv")
    assert labels(tmp_path / "out.csv") == [("hatch", "other", 0), ("contour", name, 1)]
    assert ",=" not in (tmp_path / "out.csv").read_text(encoding="utf-8")


def test_a_hash_in_a_name_is_no_comment(tmp_path):
    rows = "0,0,1,0,hatch,cube #1,0 # the first\n0,1,1,1,hatch,cube #2,0\n"
    assert list(summary(saved(tmp_path, HEAD + rows))["parts"]) == ["cube #1", "cube #2"]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("0,0,1,0,contuor,a,0", "line 2: unknown role 'contuor'; did you mean 'contour'"),
        ("0,0,1,0,hatch,a,1.5", "line 2: beam must be a whole number"),
        ("0,0,1,0,hatch,a,-1", "line 2: beam must be a whole number"),
    ],
)
def test_a_bad_label_is_refused(tmp_path, row, words):
    with pytest.raises(InputError, match=words):
        gflux.read_scan(saved(tmp_path, HEAD + row), **BEAM)


def test_cli_keeps_roles_and_parts_and_other_formats_say_that_they_do_not(tmp_path):
    rows = "".join(f"0,{n},1,{n},{role},{'ab'[n % 2]},0\n" for n, role in enumerate(ROLES))
    scan = gflux.read_scan(saved(tmp_path, HEAD + rows), **BEAM)
    quietly(gflux.write_scan, scan, tmp_path / "out.cli")
    assert labels(tmp_path / "out.cli") == [(role, "ab"[n % 2], 0) for n, role in enumerate(ROLES)]
    with pytest.warns(GfluxWarning, match="cannot hold the segments' roles and parts"):
        gflux.write_scan(scan, tmp_path / "out.obp")


def test_a_listed_file_keeps_its_beam_when_the_other_has_ended(tmp_path):
    head = "x0,y0,x1,y1,z\n0,0,1e-3,0,0\n"
    paths = [saved(tmp_path, head, "short"), saved(tmp_path, head + "0,0,1e-3,0,1e-4\n", "tall")]
    scan = gflux.read_scan(paths, **BEAM, recoat_time=1)
    assert [layer.segments.labels("beam").tolist() for layer in scan] == [[0, 1], [1]]
