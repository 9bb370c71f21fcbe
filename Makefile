PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint protos bench

demo: $(VENV)/.installed
	$(BIN)/buddyline demo $(if $(FILE),--file "$(FILE)")

test: $(VENV)/.developing
	$(BIN)/python -m pytest --numprocesses 2 --dist loadgroup

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=. $(BIN)/lint-imports

protos: $(VENV)/.developing
	$(BIN)/python protos/generate.py

bench: $(VENV)/.developing
	$(BIN)/python -m benchmarks

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11+ is needed")'
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --constraint constraints.txt --editable .
	@echo "Compiling the signal code ..."
	$(BIN)/python -c 'import buddyline; buddyline.Pipeline()'
	touch $@

$(VENV)/.developing: $(VENV)/.installed
	$(BIN)/python -m pip install --constraint constraints.txt --editable '.[dev]'
	touch $@
