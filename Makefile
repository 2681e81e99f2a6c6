PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
BIOME := npx --yes @biomejs/biome@2.6.11

.PHONY: demo test lint bench docs

demo: .venv/.run
	$(BIN)/specloom demo

# Three processes keep two cores busy, since many tests wait on servers.
test: lint
	$(BIN)/pytest --numprocesses 3 --dist loadfile

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	@if command -v npx >/dev/null; then $(BIOME) check --error-on-warnings; else echo 'No Node.js: the scripts were not linted'; fi

docs: .venv/.run
	$(BIN)/python docs/write_tables.py

bench: .venv/.bench
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Specloom needs Python 3.11 or later")'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/.test .venv/.bench: .venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[$*]'
	touch $@
