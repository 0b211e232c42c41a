"""What Windows does: a reader blocks a file's replacement, and a console lacks signs."""

import io
import os
import sys
from pathlib import Path

import pytest
from cases import EXAMPLES

import gflux
from gflux import replacing
from gflux.cli.main import main
from gflux.pipeline.store.files import Folder
from gflux.solver.orders.files import load_tables, save_tables, shipped_tables


def write_to_store(path):
    Folder(path.parent).write(path.name, b"new")


def write_output(path):
    with replacing.drafted(path) as draft:
        draft.write_bytes(b"new")


def write_scan(path):
    gflux.write_scan(gflux.Scan.from_lines([[0, 0, 1e-3, 0]], power=1, speed=1, sigma=1e-4), path)


@pytest.mark.parametrize("write", [write_to_store, write_output, write_scan])
def test_a_held_file_is_waited_for_but_not_for_ever(write, tmp_path, monkeypatch):
    (path := tmp_path / "held.csv").write_bytes(b"old")
    replace, refusals = os.replace, [PermissionError(13, "Access is denied")] * 4

    def held(*paths):
        if refusals:
            raise refusals.pop()
        replace(*paths)

    monkeypatch.setattr(os, "replace", held)
    with monkeypatch.context() as patch:
        patch.setattr(replacing, "_PATIENCE", -1)
        with pytest.raises((gflux.InputError, gflux.RunError), match="Access is denied"):
            write(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]
    write(path)
    assert not refusals
    assert path.read_bytes() != b"old"


@pytest.mark.parametrize(("encoding", "times"), [("cp932", "×"), ("ascii", "x")])
def test_a_console_gets_the_signs_that_it_lacks_in_ascii(encoding, times, monkeypatch):
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), encoding))
    assert main(["run", str(EXAMPLES / "example2.toml"), "--dry-run"]) == 0
    print("5 µm, Łódź", flush=True)
    shown = console.buffer.getvalue().decode(encoding)
    assert f" {times} " in shown
    assert shown.endswith("5 um, \\u0141\\xf3d\\u017a\n")


def test_held_order_tables_are_waited_for_and_never_lost(tmp_path, monkeypatch):
    path, tables = tmp_path / "tables.zarr", shipped_tables(1e-8)
    save_tables(shipped_tables(1e-11), path)
    replace, refusals = os.replace, [PermissionError(13, "Access is denied")] * 4

    def held(*paths):
        if refusals and path in map(Path, paths):
            raise refusals.pop()
        replace(*paths)

    monkeypatch.setattr(os, "replace", held)
    monkeypatch.setattr(os, "rename", held)
    with monkeypatch.context() as patch:
        patch.setattr(replacing, "_PATIENCE", -1)
        with pytest.raises(PermissionError):
            save_tables(tables, path)
    assert load_tables(path).tolerance < tables.tolerance
    save_tables(tables, path)
    assert load_tables(path).tolerance == tables.tolerance
    assert not refusals and list(tmp_path.iterdir()) == [path]
