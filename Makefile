PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL ?= $(BIN)/python -m pip install

.PHONY: demo test lint protos bench

demo: $(VENV)/.installed
	$(BIN)/buddyline demo $(if $(FILE),--file "$(FILE)")

test: $(VENV)/.compiled
	$(BIN)/python -m pytest --numprocesses 2 --dist loadgroup

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=. $(BIN)/lint-imports

protos: $(VENV)/.developing
	$(BIN)/python protos/generate.py

bench: $(VENV)/.compiled
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11+ is needed")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --constraint constraints.txt --editable .
	touch $@

$(VENV)/.developing: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --constraint constraints.txt --editable '.[dev]'
	touch $@ $(VENV)/.installed

# Numba compiles each stage at its first use: once here, and not in every test process.
$(VENV)/.compiled: $(VENV)/.developing
	$(BIN)/python -m buddyline.offline.precompile
	touch $@
