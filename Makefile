# Each target sets up its own environment; Python 3.11 or later and make are all it needs.
PYTHON ?= python3

.PHONY: demo test test-slow lint docs clean

demo: .venv-demo/installed
	.venv-demo/bin/gflux run examples/example2.toml --prefect --overwrite -o demo/example2.zarr
	.venv-demo/bin/gflux plot demo/example2.zarr -o demo/example2.png

test: .venv/installed
	.venv/bin/pytest --numprocesses 2 --dist loadgroup -m "not slow"

test-slow: .venv/installed
	.venv/bin/pytest --numprocesses 2 --dist loadgroup -m slow

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/lint-imports --no-cache
	.venv/bin/mypy

docs: .venv/installed
	.venv/bin/mkdocs build

clean:
	rm -rf .venv .venv-demo demo site build gflux.egg-info

.venv-demo/installed: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/pip install --quiet --editable .
	touch $@

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --editable '.[dev]'
	touch $@
