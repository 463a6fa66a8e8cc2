# Each target does its own set-up, in .venv. All that it needs is Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
PARTS := adapter detection emulator sidecar storage telemetry
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
EDITABLE := --config-settings editable_mode=strict --editable

.PHONY: demo test lint peers clean always

demo: .venv/linked
	$(BIN)/nullwatch demo

test: .venv/with-test
	$(BIN)/pytest -n 4 --dist loadfile -ra

lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The other implementations that tests/peers talks to. This alone needs Node.js 18 or later.
peers: tests/peers/node_modules/.installed

clean:
	rm -rf .venv build *.egg-info tests/peers/node_modules

tests/peers/node_modules/.installed: tests/peers/package.json
	cd tests/peers && npm install --ignore-scripts --omit=optional --no-audit --no-fund
	@touch $@

.venv/created:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "nullwatch needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --upgrade pip
	@touch $@

# A strict editable install links each file, so it is redone when the list of files changes.
.venv/files: always | .venv/created
	@find $(PARTS) -type f ! -name '*.pyc' | sort > $@.new
	@cmp -s $@.new $@ && rm $@.new || mv $@.new $@

.venv/linked: pyproject.toml constraints.txt .venv/files
	@echo "Installing nullwatch into .venv; the first time takes a minute or two."
	$(INSTALL) $(EDITABLE) .
	@touch $@

.venv/with-%: .venv/linked
	$(INSTALL) $(EDITABLE) '.[$*]'
	@touch $@
