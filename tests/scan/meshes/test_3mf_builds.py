"""What a 3MF file says is to be built, and what is not."""

import numpy as np
import pytest
from scan.meshes.sample_meshes import FAULTS, SLICED, areas, box, lit_mm, model, wall
from scan.sample_files import saved, toolpath, zipped

import gflux
from gflux import GfluxWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")

SPACE = "http://schemas.microsoft.com/3dmanufacturing"
SMALL = box((1, 1, 1))
LARGE = box((2, 2, 1))


def shape(number, *bodies, attributes="", more=""):
    corners = np.concatenate(bodies).reshape(-1, 3)
    vertices = "".join('<vertex x="{}" y="{}" z="{}"/>'.format(*at) for at in corners)
    numbers = np.arange(len(corners)).reshape(-1, 3)
    faces = "".join('<triangle v1="{}" v2="{}" v3="{}"/>'.format(*face) for face in numbers)
    mesh = f"<mesh><vertices>{vertices}</vertices><triangles>{faces}</triangles></mesh>"
    return f'<object id="{number}" {attributes}>{mesh}{more}</object>'


def group(number, *members):
    components = "".join(f'<component objectid="{own}"/>' for own in members)
    return f'<object id="{number}"><components>{components}</components></object>'


def package(folder, objects, items=(1,), attributes="", members=None):
    build = items if isinstance(items, str) else "".join(f'<item objectid="{n}"/>' for n in items)
    root = {"3D/3dmodel.model": model(objects, build, attributes)}
    return saved(folder, zipped(root | (members or {})))


def test_an_item_that_is_not_printable_is_not_built():
    scan = gflux.read_scan(FAULTS / "not_printable.3mf", **SLICED | {"layer_thickness": 5e-5})
    assert sum(lit_mm(scan)) == pytest.approx(800)


def test_an_item_that_is_not_printable_holds_nothing_up(tmp_path):
    objects = shape(1, LARGE) + shape(2, box((1, 1, 1), (0, 0, 5)))
    items = '<item objectid="1" printable="false"/>'
    assert areas(package(tmp_path, objects, items + '<item objectid="2"/>'), 0.5) == [1]
    with pytest.raises(InputError, match="no printable item"):
        areas(package(tmp_path, objects, items), 0.5)


def test_an_unknown_required_extension_is_refused_by_name():
    with pytest.raises(InputError, match=r"needs_extension.3mf.*http://example.com/3mf/unknown"):
        gflux.read_scan(FAULTS / "needs_extension.3mf", **SLICED)


def test_extensions_are_known_by_their_namespace_in_any_part(tmp_path):
    known = f'xmlns:q="{SPACE}/production/2015/06" requiredextensions="q"'
    assert areas(package(tmp_path, shape(1, SMALL), attributes=known), 0.5) == [1]
    unknown = 'xmlns:p="urn:other" requiredextensions="p"'
    members = {"3D/a.model": model(shape(1, SMALL), "", unknown)}
    item = '<item objectid="1" q:path="/3D/a.model"/>'
    with pytest.raises(InputError, match=r"a.model.*urn:other"):
        areas(package(tmp_path, "", item, known, members), 0.5)
    with pytest.raises(InputError, match="urn:other"):
        gflux.read_scan(saved(tmp_path, toolpath("", unit=f'meter" {unknown[:-1]}')))
    advised = unknown.replace("required", "recommended")
    with pytest.warns(GfluxWarning, match="recommended extension.*urn:other"):
        areas(package(tmp_path, shape(1, SMALL), attributes=advised), 0.5)


@pytest.mark.parametrize("resolution", ["lowres", "obfuscated"])
@pytest.mark.parametrize("path", ["/3D/real.model", "real.model"])
def test_a_stand_in_gives_way_to_the_real_shape(tmp_path, resolution, path):
    choices = (
        f'<pa:alternative objectid="2" modelresolution="{resolution}"/>'
        '<pa:alternative objectid="1" path="/3D/locked.model"/>'
        f'<pa:alternative objectid="9" path="{path}" modelresolution="fullres"/>'
    )
    marked = f'pa:modelresolution="{resolution}"'
    more = f"<pa:alternatives>{choices}</pa:alternatives>"
    objects = shape(2, LARGE) + shape(1, LARGE, attributes=marked, more=more) + group(3, 1)
    members = {"3D/locked.model": b"\x93\x01", "3D/real.model": model(shape(9, SMALL), "")}
    item = '<item objectid="3" transform="3 0 0 0 1 0 0 0 1 0 0 0"/>'
    assert areas(package(tmp_path, objects, item, members=members), 0.5) == pytest.approx([3])
    for alone in (objects, shape(3, LARGE, attributes=marked)):
        with pytest.raises(InputError, match=f"stand-in .modelresolution = {resolution}"):
            areas(package(tmp_path, alone, item), 0.5)


def test_the_fill_rule_is_positive_within_an_object_and_objects_are_united(tmp_path):
    inward = box((2, 1, 1), (1, 0.5, 0))[:, ::-1]
    with pytest.warns(GfluxWarning, match="inside out"):
        assert areas(package(tmp_path, shape(1, LARGE, inward)), 0.5) == pytest.approx([3])
    with pytest.warns(GfluxWarning, match="inside out"):
        scan = gflux.read_scan(
            package(tmp_path, shape(1, LARGE) + shape(2, inward), (1, 2)), **SLICED
        )
    assert lit_mm(scan) == pytest.approx([40] * 4)
    with pytest.raises(InputError, match="inside out"):
        areas(package(tmp_path, shape(1, inward)), 0.5)


def test_a_cracked_object_that_is_inside_out_is_pointed_out(tmp_path):
    inward = box((1, 1, 1), (3, 0, 0))[:, ::-1] + np.random.default_rng(0).normal(
        0, 1e-4, (12, 3, 3)
    )
    with pytest.warns(GfluxWarning, match="inside out"):
        found = areas(package(tmp_path, shape(1, LARGE) + shape(2, inward), (1, 2)), 0.5)
    assert found == pytest.approx([4])


def test_a_wall_of_a_hollow_object_is_scanned_once(tmp_path):
    side = wall((3, 0), (3, 2), heights=(0, 0.4, 1))
    hollow = box((1, 1, 0.5), (0.5, 0.5, 0.25))[:, ::-1]
    scan = gflux.read_scan(
        package(tmp_path, shape(1, LARGE, hollow, side, side[:, ::-1])), **SLICED
    )
    assert lit_mm(scan) == pytest.approx([42, 32, 32, 42])


def test_hollows_and_overlaps_are_as_in_an_stl(tmp_path):
    hollow = shape(1, LARGE, box((1, 1, 0.5), (0.5, 0.5, 0.25))[:, ::-1])
    path = package(tmp_path, hollow + shape(2, SMALL, SMALL), (1, 2))
    assert areas(path, 0.1, 0.5) == pytest.approx([4, 3.25])


@pytest.mark.parametrize(
    ("kind", "support", "length"),
    [
        ("solidsupport", SMALL, 10),
        ("support", SMALL, 4),
        ("support", wall((0, 0), (1, 0), (1, 1), (0, 1), (0, 0)), 4),
        ("support", np.vstack([wall((0, 0), (2, 0)), wall((2, 0), (0, 0))]), 2),
    ],
    ids=["solid", "closed", "tube", "two sides"],
)
def test_supports_as_components_in_another_unit(tmp_path, kind, support, length):
    deck = shape(1, box((2, 2, 0.5), (0, 0, 1)) / 10)
    objects = deck + shape(2, support / 10, attributes=f'type="{kind}"') + group(3, 1, 2)
    item = '<item objectid="3" transform="-1 0 0 0 1 0 0 0 1 4 0 2"/>'
    scan = gflux.read_scan(package(tmp_path, objects, item, 'unit="centimeter"'), **SLICED)
    assert lit_mm(scan) == pytest.approx([length] * 4 + [40] * 2)


VOLUMES = LARGE, box((1, 1, 3), (1, 1, -1)), box((5, 5, 5), (0, 0, -2))


def test_prusaslicers_negative_volumes_and_modifiers(tmp_path):
    volumes = "".join(
        f'<volume firstid="{12 * n}" lastid="{12 * n + 11}">'
        f'<metadata type="volume" key="volume_type" value="{kind}"/></volume>'
        for n, kind in enumerate(["ModelPart", "NegativeVolume", "SupportBlocker"])
    )
    notes = {
        "Metadata/Slic3r_PE_model.config": f'<config><object id="1">{volumes}</object></config>'
    }
    scan = gflux.read_scan(package(tmp_path, shape(1, *VOLUMES), members=notes), **SLICED)
    assert lit_mm(scan) == pytest.approx([30] * 4)


def test_bambu_studios_negative_parts_cut_only_their_own_object(tmp_path):
    kinds = ["normal_part", "negative_part", "modifier_part"]
    parts = "".join(f'<part id="{n}" subtype="{kind}"/>' for n, kind in enumerate(kinds))
    notes = {"Metadata/model_settings.config": f'<config><object id="3">{parts}</object></config>'}
    objects = "".join(shape(n, body) for n, body in enumerate(VOLUMES)) + group(3, 0, 1, 2)
    objects += shape(4, box((0.5, 0.5, 1), (1.5, 1.5, 0)))
    assert areas(package(tmp_path, objects, (3, 4), members=notes), 0.5) == pytest.approx([3.25])
