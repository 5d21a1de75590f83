PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOW_PRIORITY ?= nice
PYTEST := $(BIN)/pytest -n 2 --dist worksteal

.PHONY: demo test test-realtime test-rest test-all lint bench

demo: $(VENV)/.product
	$(BIN)/feo fly lab --sim --duration 60

# Real-time tests mostly wait, so the others run beside them at a lower priority.
test: $(VENV)/.dev
	$(BIN)/coverage erase
	$(MAKE) -j2 --output-sync test-realtime test-rest
	$(BIN)/coverage combine --quiet
	$(BIN)/coverage report --include='feo_rt/*' --fail-under=100
	$(BIN)/coverage report --include='services/*' --fail-under=97

# A busy computer makes a flight hold or land, as it should, so a real-time test gets a second try.
test-realtime:
	COVERAGE_FILE=.coverage.realtime $(PYTEST) -m "realtime and not hil" --reruns 1 -rRfE --cov --cov-report=

test-rest:
	COVERAGE_FILE=.coverage.rest $(LOW_PRIORITY) $(PYTEST) -m "not realtime and not hil" --cov --cov-report=

test-all: $(VENV)/.dev
	$(PYTEST) -m "not hil" --thorough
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
