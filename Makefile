PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-ci test-all lint bench

demo: $(VENV)/.product
	$(BIN)/feo fly lab --sim --duration 60

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist worksteal

test-ci: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist worksteal -m "not hil" --durations=20 --cov --cov-report=
	$(BIN)/coverage report --include='feo_rt/safety/*' --fail-under=100

test-all: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist worksteal -m "not hil" --thorough
	$(BIN)/pytest -m hil

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.dev
	$(BIN)/feo bench

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit("feo-rt needs Python 3.11 or newer: try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.product
