# Needs only Python 3.11 or newer and make. Choose an interpreter with `make PYTHON=python3.13 ...`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests start many processes, which share the bytecode that the first one writes.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick lint docs outputs lowest newest newest-environment

demo: $(VENV)/.product
	$(BIN)/bips run nile
	$(BIN)/bips report nile.zarr -o nile.html > /dev/null
	@echo "Open nile.html for the plots."

# Three processes keep two cores busy, since the tests of clusters mostly wait. BLAS's threads would only spin.
test: $(VENV)/.tools
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 3 --dist loadscope

quick: $(VENV)/.tools
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadscope $(addprefix --deselect=,$(shell cat tests/slow.txt))

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
	@echo "Open site/index.html."

# The manual's reference, and the outputs of its pages and notebooks.
outputs: $(VENV)/.tools
	$(BIN)/python -m scripts.manual

# The tests that lean on libraries, with each dependency at its lower bound and all else at its newest.
LOWEST ?= .venv-lowest
LOWEST_TESTS ?= tests/sweeps tests/cluster tests/analysis/plots tests/analysis/report tests/bips_core/numerics tests/bips_core/stats
lowest:
	$(PYTHON) -m venv $(LOWEST)
	$(PYTHON) scripts/lower_bounds.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt --editable '.[dev]'
	$(LOWEST)/bin/pytest -q $(LOWEST_TESTS)

# All the tests, on the newest Python in the PATH (or `make newest NEWEST_PYTHON=/path/to/python`), with each
# dependency at its newest. `make newest-environment` only installs them.
NEWEST ?= .venv-newest
NEWEST_PYTHON ?= $(shell $(PYTHON) scripts/newest_python.py)
NEWEST_TESTS ?= -n 3 --dist loadscope
newest: newest-environment
	OPENBLAS_NUM_THREADS=1 $(NEWEST)/bin/pytest -q $(NEWEST_TESTS)

newest-environment:
	"$(NEWEST_PYTHON)" -m venv $(if $(wildcard $(NEWEST)/pyvenv.cfg),--clear) $(NEWEST)
	$(NEWEST)/bin/python -m pip install --quiet --no-compile --editable '.[dev]'
	$(NEWEST)/bin/python --version
	$(NEWEST)/bin/python -m pip list | grep -iE '^(numba|numpy|pandas|scipy|xarray|zarr) '

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	touch $@ $(VENV)/.product

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[docs]'
	touch $@
