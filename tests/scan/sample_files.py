"""Small scan files of every format, encoded here from the specifications alone."""

import gzip
import io
import json
import struct
import warnings
import zipfile

import numpy as np

import gflux
from gflux.scan.file import open_scan

BEAM = {"power": 100, "speed": 1, "sigma": 5e-5}


def saved(folder, content, name="scan"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def quietly(function, *args, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gflux.GfluxWarning)
        return function(*args, **keywords)


def summary(path, format=None):
    return quietly(open_scan, path, format).summary()


def first_layer(path, **settings):
    return quietly(gflux.read_scan, path, **{**BEAM, "layers": 0, **settings}).layers[0].segments


def ends_mm(rows):
    return np.stack([rows.x0, rows.y0, rows.x1, rows.y1], axis=1) * 1e3


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def varint(value):
    return bytes([value]) if value < 128 else bytes([value % 128 + 128]) + varint(value // 128)


def delimited(data):
    return varint(len(data)) + data


def message(*fields):
    """Protocol-buffer bytes from (number, value): int, float, np.float32, list or bytes."""
    data = b""
    for number, value in fields:
        if isinstance(value, list):
            value = np.array(value, "<f4").tobytes()
        if isinstance(value, bytes):
            data += varint(number * 8 + 2) + delimited(value)
        elif isinstance(value, np.float32):
            data += varint(number * 8 + 5) + struct.pack("<f", value)
        elif isinstance(value, float):
            data += varint(number * 8 + 1) + struct.pack("<d", value)
        else:
            data += varint(number * 8) + varint(value)
    return data


def packet(kind, *fields, power=200, size=235.482):
    beam = message((1, np.float32(size)), (2, np.float32(power)))
    return delimited(message((kind, message((1, beam), *fields))))


def obp_line(x0, y0, x1, y1, speed=2_000_000, **beam):
    return packet(10, *enumerate(map(float, (x0, y0, x1, y1)), 2), (6, speed), **beam)


def obp_points(*points, **beam):
    fields = [(2, message((1, float(x)), (2, float(y)), (3, time))) for x, y, time in points]
    return packet(11, *fields, **beam)


def obf_members(layers, **more):
    feed = {"layerFeed": {"buildPistonDistance": -0.07}}
    preheat = {"jumpSafe": [{"file": "obp\\heat.obp", "repetitions": 3}]}
    return {
        "buildInfo.json": json.dumps({"layerDefaults": feed | preheat, "layers": layers, **more}),
        "obp/heat.obp": obp_line(0, 0, 10_000, 0, power=50),
        "obp/melt.obp": obp_line(0, 100, 2000, 100),
    }


def ovf(planes, markings, parts=()):
    """`planes` are (shell fields, blocks), `markings` the fields of each set, `parts` names."""
    data, starts = bytearray(b"LVF!" + bytes(8)), []

    def add(content):
        data.extend(delimited(content))
        return len(data) - len(delimited(content))

    def add_table(pointer, shell, parts):
        at = add(message((1, shell), (2, b"".join(map(varint, parts)))))
        data[pointer : pointer + 8] = struct.pack("<q", at)

    for shell, blocks in planes:
        starts.append(len(data))
        data.extend(bytes(8))
        places = [add(message(*block)) for block in blocks]
        add_table(starts[-1], add(message(*shell)), places)
    entries = [(3, message((1, key), (2, message(*own)))) for key, own in enumerate(markings)]
    entries += [(4, message((1, n), (2, message((1, s.encode()))))) for n, s in enumerate(parts)]
    add_table(4, add(message(*entries)), starts)
    return bytes(data)


def toolpath(segments, profile="", modifier="", unit="millimeter", heights=(50,)):
    layers = "".join(f'<t:toolpathlayer ztop="{z}" path="/Toolpath/a.xml"/>' for z in heights)
    space = "http://schemas.3mf.io/3dmanufacturing/toolpath/2026/03"
    model = f"""<model unit="{unit}" xmlns:t="{space}"><resources>
        <t:toolpathresource id="1" unitfactor="0.001"><t:toolpathprofiles>
        <t:toolpathprofile uuid="u" name="n" laserpower="200" laserspeed="500" {profile}>{modifier}
        </t:toolpathprofile></t:toolpathprofiles><t:toolpathlayers>{layers}</t:toolpathlayers>
        </t:toolpathresource></resources><build/></model>"""
    layer = f"""<layer xmlns="{space}"><profiles><profile id="1" uuid="u"/></profiles>
        <segments>{segments}</segments></layer>"""
    return zipped({"3D/3dmodel.model": model, "Toolpath/a.xml": layer})


def ascii_cli(geometry, header=""):
    return (
        f"$$HEADERSTART\n$$ASCII\n$$UNITS/1\n{header}$$HEADEREND\n"
        f"$$GEOMETRYSTART\n{geometry}\n$$GEOMETRYEND\n"
    )


def binary_cli(*records, header=""):
    """`records` are a struct format and its values each."""
    head = f"$$HEADERSTART\n$$BINARY\n$$UNITS/0.01\n{header}$$HEADEREND".encode()
    return head + b"".join(struct.pack("<" + layout, *values) for layout, *values in records)


_TWO_LINES = "$$LAYER/0.05\n$$HATCHES/1,2,0,0,2,0,2,1,0,1"
_HATCHES = '<hatch x1="0" y1="0" x2="2000" y2="0"/><hatch x1="2000" y1="1000" x2="0" y2="1000"/>'
_OBP = obp_line(0, 0, 2000, 0) + obp_line(2000, 1000, 0, 1000)
_JSON_BEAM = {"spotSize": 200, "beamPower": 100}
_JSON_LINES = [
    {"line": {"params": _JSON_BEAM, "x1": 2000, "speed": "1000000"}},
    {"syncPoint": {"endpoint": "camera", "value": True}},
    {"line": {"params": _JSON_BEAM, "x0": 2000, "y0": 1000, "y1": 1000, "speed": "1000000"}},
]
_ROWS = "1 0 0 0 0 0.0\n0 {0} 0 0 1 0.5\n1 {0} {1} 0 0 0\n0 0 {1} 0 1 0.5\n"
_XYPT = [f"{n / 100:.4f},0,100,0\n" for n in range(200)] + ["2,0,0,2\n"]
_XYPT += [f"{2 - n / 100:.4f},1,{100 * (n < 200)},0\n" for n in range(201)]
_SHORT_OBF = obf_members([{"jumpSafe": [], "melt": [{"file": "obp/melt.obp"}]}])

# Each lights (0, 0) to (2, 0) mm and then (2, 1) to (0, 1) mm.
SAMPLES = {
    "csv": "x0 [mm],y0 [mm],x1 [mm],y1 [mm],speed,power\n0,0,2,0,0.5,100\n2,1,0,1,0.5,100\n",
    "cli": ascii_cli(_TWO_LINES),
    "cli binary": binary_cli(
        ("Hf", 127, 5), ("Hii4f", 132, 1, 1, 0, 0, 200, 0), ("4H4h", 129, 1, 2, 2, 200, 100, 0, 100)
    ),
    "ilt": zipped(
        {"a.cli": ascii_cli(_TWO_LINES), "modelsection_param.txt": "[a.cli]\nLaserPower = 9 watt"}
    ),
    "obp": _OBP,
    "obp gzip": gzip.compress(_OBP, mtime=0),
    "obp json": json.dumps({"OBP": _JSON_LINES}, indent=1),
    "obf": zipped(_SHORT_OBF | {"obp/melt.obp": _OBP}),
    "ovf": ovf(
        [([(4, np.float32(0.05))], [[(2, message((1, [0, 0, 2, 0, 2, 1, 0, 1])))]])],
        [[(1, np.float32(100)), (2, np.float32(500))]],
    ),
    "3mf": toolpath(f'<segment type="hatch" profileid="1">{_HATCHES}</segment>'),
    "3dthesis": "Mode X(mm) Y(mm) Z(mm) Pmod Time(s)\n" + _ROWS.format(2, 1),
    "additivefoam": "Mode X Y Z Power Param\n" + _ROWS.format(0.002, 0.001),
    "adamantine": "Number of path segments\n4\nMode x y z pmod param\n"
    + _ROWS.format(0.002, 0.001),
    "xypt": "".join(_XYPT),
    "gcode": "G21\nG0 X0 Y0\nM3\nG1 X2.0 F30000\nM5\nG0 Y1\nM3\nG1 X0\nM5\n",
}
SAMPLE_LINES = [[0, 0, 2, 0], [2, 1, 0, 1]]
