PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
QUICK := tests/capture tests/calibration tests/duolux/commands tests/duolux/outputs/test_files.py tests/duolux/test_release.py

.PHONY: demo test lint floors

demo: $(VENV)/.installed
	$(BIN)/duolux demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The oldest versions that pyproject.toml allows, with duolux installed as a user has it.
floors:
	$(PYTHON) -m venv --clear $(VENV)-floors
	sed -n 's/^.* "\([a-z][a-z0-9-]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > $(VENV)-floors/floors.txt
	$(VENV)-floors/bin/pip install --quiet --requirement $(VENV)-floors/floors.txt . pytest hypothesis httpx
	cd $(VENV)-floors && bin/duolux demo --duration 2 --port 0 && bin/duolux check $(CURDIR)/configs/simulated.yaml
	$(VENV)-floors/bin/pytest $(QUICK)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.installed
