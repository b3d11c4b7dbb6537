# Needs only Python 3.11 or newer and make. Choose an interpreter with `make PYTHON=python3.13 ...`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests start many processes, which share the bytecode that the first one writes.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint lowest

demo: $(VENV)/.product
	$(BIN)/bips run nile
	$(BIN)/bips report nile.zarr -o nile.html > /dev/null
	@echo "Open nile.html for the plots."

# Three processes keep two cores busy, since the tests of clusters mostly wait. BLAS's threads would only spin.
test: $(VENV)/.tools
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 3 --dist loadscope

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The tests that lean on libraries, with each dependency at its lower bound and all else at its newest.
LOWEST ?= .venv-lowest
QUICK ?= tests/sweeps tests/cluster tests/analysis/plots tests/analysis/report tests/bips_core/numerics tests/bips_core/stats
lowest:
	$(PYTHON) -m venv $(LOWEST)
	$(PYTHON) scripts/lower_bounds.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt --editable '.[dev]'
	$(LOWEST)/bin/pytest -q $(QUICK)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	touch $@ $(VENV)/.product
