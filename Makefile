PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: install run test lint bench calibrate openapi constraints

install: .venv/installed

# Options go in ARGS or in MCRISK_* variables: make run ARGS="--port 8080"
run: .venv/installed
	@exec $(BIN)/mcrisk serve $(ARGS)

test: .venv/installed-test
	@$(BIN)/python scripts/install_test_programs.py .venv/programs
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks $(ARGS)

calibrate: .venv/installed
	$(BIN)/python -m validation.sweep $(SWEEP_ARGS)
	$(BIN)/python -m validation.calibrate $(ARGS)
	$(BIN)/python -m validation.matrix $(MATRIX_ARGS)

openapi: .venv/installed
	$(BIN)/python -m app.api > openapi/openapi.json
	$(BIN)/python -X utf8 scripts/field_reference.py > docs/fields.md

constraints: .venv/installed-test .venv/installed-bench
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mcrisk needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing mcrisk and its dependencies into .venv"
	@$(PIP) --editable .
	@$(BIN)/python -m compileall -q app worker mcrisk
	@touch $@

.venv/installed-%: .venv/installed
	@echo "Installing the $* tools"
	@$(PIP) --editable '.[$*]'
	@touch $@
