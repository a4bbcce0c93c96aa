PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BOOK ?= demo

export DAGSTER_DISABLE_TELEMETRY := 1

.PHONY: demo ui test test-slow lint docs benchmarks

demo: $(VENV)/.onrisk
	$(BIN)/onrisk demo $(BOOK)

ui: $(VENV)/.onrisk
	$(BIN)/onrisk ui $(BOOK)

test: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not slow"

test-slow: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.onrisk
	$(BIN)/python -m pipelines.reference docs

benchmarks: $(VENV)/.benchmarks
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.onrisk: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	touch $@

$(VENV)/.dev $(VENV)/.benchmarks: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[$*]'
	touch $@ $(VENV)/.onrisk
