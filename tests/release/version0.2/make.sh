#!/bin/sh
# Made written.zip and surface.json. Run it only with commit ec118f1 installed.
set -eu
cd "$(dirname "$0")"
gflux run ledge.toml
python interrupt.py
rm ./*.zarr/_gflux/origin.json  # it holds the folder of the case
gflux init ledge.stl -o init.toml
python -m zipfile --create written.zip ledge.zarr unfinished.zarr init.toml
rm -r ledge.zarr unfinished.zarr init.toml
python ../../surface.py > surface.json
