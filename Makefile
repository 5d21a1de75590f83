PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-all lint bench

demo: $(VENV)/.product
	$(BIN)/feo fly lab --sim --duration 60

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist worksteal

test-all: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist worksteal -m "not hil"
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
