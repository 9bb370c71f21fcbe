PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# uv installs the same versions as pip, minutes sooner, but does not know of a mirror that pip has.
MIRROR = $(PIP_INDEX_URL)$(shell $(BIN)/python -m pip config get global.index-url 2>/dev/null)
UV := $(BIN)/uv pip install --system-certs --compile-bytecode --python $(VENV)
INSTALL ?= $(if $(MIRROR),$(BIN)/python -m pip install,$(UV))

.PHONY: demo test lint lint-js test-js protos bench

demo: $(VENV)/.installed
	$(BIN)/buddyline demo $(if $(FILE),--file "$(FILE)")

test: $(VENV)/.compiled
	$(BIN)/python -m pytest --numprocesses 3 --dist loadgroup

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=. $(BIN)/lint-imports

lint-js: node_modules/.installed
	node_modules/.bin/biome check --error-on-warnings --no-errors-on-unmatched
	$(PYTHON) .ci/check_types.py

test-js: node_modules/.installed
	node --test tests/services/console/js/*.test.js

protos: $(VENV)/.developing
	$(BIN)/python protos/generate.py

bench: $(VENV)/.compiled
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11+ is needed")'
	$(PYTHON) -m venv $(VENV)

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) --constraint constraints.txt --editable .
	touch $@

$(VENV)/.developing: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) --constraint constraints.txt --editable '.[dev]'
	touch $@ $(VENV)/.installed

node_modules/.installed: package.json
	npm install --no-package-lock --ignore-scripts --no-audit --no-fund
	touch $@

# Numba compiles each stage at its first use: once here, and not in every test process.
$(VENV)/.compiled: $(VENV)/.developing
	$(BIN)/python -m buddyline.offline.precompile
	touch $@
