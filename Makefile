# Every target sets up what it needs in .venv. It takes Python 3.11 or newer, and nothing else.
PYTHON ?= python3
BIN := .venv/bin
SYNC := $(BIN)/uv sync --frozen --inexact --python $(BIN)/python

.PHONY: fuzz demo test quick test-js test-nodes lint check-package

demo: .venv/.product
	$(BIN)/hushcount demo

test: .venv/.tools
ifneq ($(CI)$(shell command -v npm),)
	$(MAKE) test-js
else
	@echo "Skipping the JavaScript client's tests: npm is not installed."
endif
	$(BIN)/pytest -n auto --dist loadgroup

# The roles' logic and the pins, with no JVM, browser, database server or served process.
QUICK := tables files survey frequency privacy tracking pipeline shuffling device/protocol \
	device/test_reporter.py device/test_telemetry_values.py \
	services/shuffler/test_service.py services/analyzer/test_service.py \
	product/test_interface.py product/test_stored_formats.py product/test_stored_apps.py
quick: .venv/.tools
	$(BIN)/pytest -n auto -q -k "not postgres" $(addprefix tests/,$(QUICK))

test-js: clients/js/node_modules/.package-lock.json
	cd clients/js && npm test

# The oldest Node that we support, and the newest. They come from conda-forge, by micromamba.
NODES := $(foreach version,20.19 26,.venv/node-$(version)/bin/node)
test-nodes: $(NODES) clients/js/node_modules/.package-lock.json
	cd clients/js && npm run build
	cd clients/js && for node in $(NODES); do ../../$$node --test test/*.test.js || exit; done

.venv/node-%/bin/node: | $(BIN)/uv
	micromamba create --yes --quiet --prefix $(CURDIR)/.venv/node-$* -c conda-forge nodejs=$*

SECONDS ?= 60
fuzz: .venv/.fuzz
	PYTHONPATH=tests $(BIN)/python -m fuzz $(SECONDS) $(TARGETS)

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

check-package: $(BIN)/uv
	PYTHONPATH=benchmarks $(BIN)/python .ci/check_package.py

clients/js/node_modules/.package-lock.json: clients/js/package-lock.json
	cd clients/js && npm ci --ignore-scripts --no-audit --no-fund

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hushcount needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv

.venv/.product: pyproject.toml uv.lock | $(BIN)/uv
	$(SYNC) --no-dev
	@touch $@

.venv/.tools: pyproject.toml uv.lock | $(BIN)/uv
	$(SYNC) --all-extras
	@touch $@ .venv/.product

.venv/.fuzz: .venv/.tools
	$(SYNC) --all-extras --group fuzz
	@touch $@
