"""A program written against any release keeps working."""

import json
from pathlib import Path

import pytest
import surface


@pytest.fixture(params=["format1", "version0.2"])
def release(request):
    return json.loads((Path(__file__).parent / request.param / "surface.json").read_text())


def test_every_released_name_takes_its_released_arguments(release):
    today = surface.python_names()
    assert not release["python"].keys() - today.keys()
    for name, arguments in release["python"].items():
        if arguments is None:
            continue
        required = {entry[0] for entry in arguments if entry[2] is None}
        # What had to be given may have gained a default.
        today[name] = [[key, kind, None if key in required else d] for key, kind, d in today[name]]
        positional = [entry for entry in arguments if entry[1].startswith("POSITIONAL")]
        assert today[name][: len(positional)] == positional, name
        assert all(entry in today[name] for entry in arguments), name
        added = [entry for entry in today[name] if entry not in arguments]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name


def test_every_released_flag_takes_its_released_values(release):
    today, released = surface.command_flags(), release["commands"]
    assert not released.keys() - today.keys()
    for flag, (count, is_required, choices) in today.items():
        if flag not in released:
            assert not is_required, flag
            continue
        assert count == released[flag][0] or (count, released[flag][0]) == ("?", None), flag
        assert is_required <= released[flag][1], flag
        assert choices is None or set(released[flag][2] or ["any value"]) <= set(choices), flag


@pytest.mark.parametrize("release", ["version0.2"], indirect=True)
def test_every_released_key_is_known(release):
    today = surface.case_keys()
    assert "resolution" in release["keys"]["[part]"]
    for title, keys in release["keys"].items():
        assert set(keys) <= set(today[title]), title
