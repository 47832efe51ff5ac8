# Every target sets up what it needs, in .venv. Only Python 3.11+ and a C++ compiler are assumed.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNEL := $(wildcard pdb/ground/kernel/*pp)

.PHONY: demo test lint clean

demo: $(VENV)/.probdb
	$(BIN)/probdb --demo

test: $(VENV)/.extra-test
	$(BIN)/python -m pytest -q -n auto

# mypy takes a package's name from its folder, so it reads `pdb` through a link called `probdb`.
lint: $(VENV)/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typed && ln -sfn ../../pdb build/typed/probdb
	cd build/typed && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml -p probdb

clean:
	rm -rf $(VENV) build dist *.egg-info pdb/ground/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.probdb: pyproject.toml setup.py $(KERNEL) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.extra-%: pyproject.toml setup.py $(KERNEL) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@ $(VENV)/.probdb
