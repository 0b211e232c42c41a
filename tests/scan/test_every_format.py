"""What holds for all formats: recognition, ways of saving, block boundaries and damage."""

import json
import pickle
import random
import zipfile
from io import BytesIO

import numpy as np
import pytest
from scan.sample_files import (
    BEAM,
    SAMPLE_LINES,
    SAMPLES,
    ends_mm,
    first_layer,
    quietly,
    saved,
    summary,
    zipped,
)

import gflux
from gflux.scan.formats.cli import binary as cli_binary
from gflux.scan.formats.open_beam import obp
from gflux.text import decoding

TEXT = [name for name, content in SAMPLES.items() if isinstance(content, str)]
SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "no last line end": lambda text: text.rstrip().encode(),
}


def assert_two_lines(path):
    np.testing.assert_allclose(ends_mm(first_layer(path).lit()), SAMPLE_LINES, atol=1e-12)


@pytest.mark.parametrize("name", SAMPLES)
def test_format_is_told_from_content_not_suffix(tmp_path, name):
    path = saved(tmp_path, SAMPLES[name], "scan.csv" if name != "csv" else "scan.cli")
    assert_two_lines(path)
    found = summary(path)
    assert (found["format"], found["layers"], found["segments"]) == (name.split()[0], 1, 2)
    assert found["lit_length"] == pytest.approx(4e-3)
    assert found["bounds"] == pytest.approx([0, 0, 2e-3, 1e-3])


@pytest.mark.parametrize("way", SAVED_AS)
@pytest.mark.parametrize("name", TEXT)
def test_text_reads_the_same_however_saved(tmp_path, name, way):
    assert_two_lines(saved(tmp_path, SAVED_AS[way](SAMPLES[name])))


@pytest.mark.parametrize("name", sorted(set(TEXT) - {"obp json"}))
def test_letter_case_does_not_matter(tmp_path, name):
    assert_two_lines(saved(tmp_path, SAMPLES[name].swapcase()))


@pytest.mark.parametrize("delimiter", [";", "\t"])
@pytest.mark.parametrize("name", ["csv", "xypt", "3dthesis", "additivefoam", "adamantine"])
def test_decimal_commas_under_a_title(tmp_path, name, delimiter):
    text = SAMPLES[name].replace("," if name in ("csv", "xypt") else " ", delimiter)
    assert_two_lines(
        saved(tmp_path, ("Würfel, Versuch A\n" + text.replace(".", ",")).encode("cp1252"))
    )


@pytest.mark.parametrize("name", ["csv", "cli", "cli binary", "obp", "additivefoam", "gcode"])
def test_small_blocks_give_the_same_layers_in_any_order(tmp_path, monkeypatch, name):
    square = [(0, 0), (2e-3, 0), (2e-3, 2e-3), (0, 2e-3)]
    layers = 1 if name == "obp" else 4
    scan = gflux.hatch(
        square, 2e-4, rotation=67, layers=layers, layer_thickness=5e-5, recoat_time=1, **BEAM
    )
    path = tmp_path / "scan"
    if name == "gcode":
        moves = (f"G1 X{n % 7} E{n % 3}\nG4 S1\nG0 Z{n % 10 == 9:d}\n" for n in range(40))
        saved(tmp_path, "G91\nG1 F600\n" + "".join(moves))
    elif name == "cli binary":
        tail = SAMPLES[name].partition(b"$$HEADEREND")[2][6:]
        more = (b"\x80\0" + bytes([z, 0]) + tail * 9 for z in range(6, 9))
        saved(tmp_path, SAMPLES[name] + b"".join(more))
    else:
        quietly(gflux.write_scan, scan, path, name)
    whole = list(quietly(gflux.read_scan, path, **BEAM, recoat_time=1))
    monkeypatch.setattr(decoding, "PASSAGE_BYTES", 128)
    monkeypatch.setattr(cli_binary, "_BLOCK_BYTES", 50)
    monkeypatch.setattr(obp, "_BLOCK_BYTES", 50)
    cut = quietly(gflux.read_scan, path, format=name.split()[0], **BEAM, recoat_time=1)
    assert len(cut) == len(whole) == layers
    for number in reversed(range(layers)):
        layer = pickle.loads(pickle.dumps(cut)).layers[number]
        assert (layer.z, layer.period) == pytest.approx((whole[number].z, whole[number].period))
        np.testing.assert_allclose(layer.segments.columns(), whole[number].segments.columns())


def damaged(content, draw):
    at = draw.randrange(len(content))
    filler = draw.choice([b"\xff" * 4, b"\0" * 4, b"nan", b"-", b"9" * 30, b"e999", b'"', b"\n"])
    return draw.choice(
        [
            content[:at],
            content[:at] + draw.randbytes(1) + content[at + 1 :],
            content[:at] + filler + content[at + len(filler) :],
            content[:at] + filler + content[at:],
            content[:at] + content[at + draw.randrange(1, 12) :],
        ]
    )


def damaged_sample(name, draw):
    content = SAMPLES[name].encode() if name in TEXT else SAMPLES[name]
    if not content.startswith(b"PK") or draw.random() < 0.3:
        return damaged(content, draw)
    with zipfile.ZipFile(BytesIO(content)) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    member = draw.choice(list(members))
    return zipped(members | {member: damaged(members[member], draw)})


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_damage_gives_an_input_error_or_a_sound_scan(tmp_path, name):
    draw, refused = random.Random(name), 0
    for attempt in range(120):
        path = saved(tmp_path, damaged_sample(name, draw))
        format = name.split()[0] if attempt % 2 else None
        try:
            json.dumps(summary(path, format), allow_nan=False)
            layers = list(quietly(gflux.read_scan, path, format=format, **BEAM, recoat_time=1))
        except gflux.InputError as error:
            assert str(path) in str(error)
            refused += 1
        else:
            assert all(np.isfinite(layer.segments.columns()).all() for layer in layers)
    assert refused > 10


@pytest.mark.parametrize("name", ["cli", "ilt", "obp gzip", "obp json", "obf", "ovf", "3mf"])
def test_every_cut_is_refused_where_the_format_marks_its_end(tmp_path, name):
    content = SAMPLES[name].rstrip().encode() if name in TEXT else SAMPLES[name]
    for size in range(0, len(content), 3):
        with pytest.raises(gflux.InputError):
            summary(saved(tmp_path, content[:size]))
