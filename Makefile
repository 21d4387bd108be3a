# Each target makes its own virtual environment. For another Python: make test PYTHON=python3.12 VENV=.venv-3.12
PYTHON ?= python3
VENV ?= .venv
RSCRIPT ?= Rscript
BIN := $(VENV)/bin

# Without cached bytecode every import of PyMC takes several times as long.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint benchmark references

demo: $(VENV)/.installed
	$(BIN)/python examples/lung.py

test: $(VENV)/.installed-test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal $(TESTS)

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmark: $(VENV)/.installed
	$(BIN)/python -m benchmarks $(BENCHMARKS)

# Needs R with survival, flexsurv and jsonlite.
references:
	for script in tests/recorded/*.R; do $(RSCRIPT) $$script || exit 1; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
