PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
BIOME := npx --yes @biomejs/biome@2.6.11
unexport PYTHONDONTWRITEBYTECODE # or each process that a test starts would compile Specloom's source

.PHONY: demo test pytest quick lint trials test-lowest bench docs figures

demo: .venv/.run
	$(BIN)/specloom demo

# Three processes keep two cores busy, since many tests wait on servers. In the order of the folders, those come early.
test: .venv/.test
	$(MAKE) --jobs 2 --no-print-directory lint pytest

pytest: .venv/.test
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

# For the inner loop: kernels, models, readers, stores and a few whole runs, without servers or a browser.
quick: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder --quiet tests/kernels tests/preprocessing tests/models tests/storage/formats tests/test_recipe.py \
		tests/storage/cubes/test_cube.py tests/storage/arrays tests/report/test_report.py tests/tasks/test_mcr.py

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	@if command -v npx >/dev/null; then $(BIOME) check --error-on-warnings; else echo 'No Node.js: the scripts were not linted'; fi

# Needs root, and the Debian packages that docs/facility.md lists. The servers get a network of their own.
# SLURM resolves no name there unless it has a second address.
trials: .venv/.trials
	$(BIN)/pytest tests/trials/test_packaging.py
	unshare --net --uts sh -c 'ip link set lo up && ip addr add 127.0.0.2/8 dev lo && hostname localhost && $(BIN)/pytest -s tests/trials -k "not packaging"'

# The tests, with the lowest versions that pyproject.toml allows.
test-lowest: | $(BIN)/python
	$(INSTALL) uv
	$(BIN)/uv venv --quiet --clear --seed --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip compile --quiet --python .venv-lowest --resolution lowest-direct pyproject.toml -o .venv-lowest/pins.txt
	$(BIN)/uv pip install --quiet --python .venv-lowest --constraint .venv-lowest/pins.txt --editable '.[test]'
	.venv-lowest/bin/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

docs: .venv/.run
	$(BIN)/python docs/write_tables.py

figures: .venv/.run
	$(BIN)/python docs/draw_figures.py

bench: .venv/.bench
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Specloom needs Python 3.11 or later")'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

# Pip would compile the packages on one core, and their own tests too. A file meant for a later Python does not compile.
.venv/.test .venv/.bench .venv/.trials: .venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --no-compile --editable '.[$*]'
	$(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv/lib || true
	touch $@
