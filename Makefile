# Every target sets up what it needs in .venv. PYTHON must be 3.11 or newer.
PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
VALIDATORS := .venv-validators
# pip would compile on one core, and the libraries' own tests too. Python compiles what this skips.
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --editable
COMPILE := $(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv/lib shared agent coordinator harness || true
INSTALL_LOWEST := $(LOWEST)/bin/python -m pip install --quiet --no-compile --prefer-binary \
	--constraint $(LOWEST)/constraints.txt --editable

.PHONY: demo test test-lowest test-lowest-quick lint bench protos image

demo: .venv/.installed
	$(BIN)/sumcast demo --out out

# Tests of real processes spend much of their time waiting, so three fill two cores.
test: .venv/.installed-dev
	$(BIN)/pytest -n 3 --dist worksteal

# The same on the lowest versions that pyproject.toml allows, in an environment of their own.
# TESTS picks some. The releases ask for newer versions than these, so they cannot run there.
test-lowest: $(LOWEST)/.installed-dev
	$(LOWEST)/bin/pytest $(or $(TESTS),-n 2 --dist worksteal) --ignore tests/release

# What CI has time for: every import, the readers of files, the pooled API, and real agents' sums.
test-lowest-quick: $(LOWEST)/.installed
	$(LOWEST)/bin/pytest -q tests/test_imports.py tests/vectors tests/shared/config \
		tests/shared/reconcile/test_frames.py tests/shared/models/test_forecaster.py \
		tests/shared/test_scores.py tests/shared/data \
		--ignore tests/shared/data/sources --ignore tests/shared/data/test_inspect.py

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.installed-bench
	$(BIN)/python -m benchmarks

protos: .venv/.installed-dev
	$(BIN)/python tools/generate_protos.py

# Needs buildah and mmdebstrap, and was run as root.
image: $(VALIDATORS)/.installed
	$(VALIDATORS)/bin/kubernetes-validate --strict docker/kubernetes/*.yaml
	$(VALIDATORS)/bin/podman-compose --dry-run --file docker/compose.yaml config > /dev/null
	docker/build.sh

$(VALIDATORS)/.installed:
	$(PYTHON) -m venv --clear $(VALIDATORS)
	$(VALIDATORS)/bin/python -m pip install --quiet kubernetes-validate podman-compose
	@touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Sumcast needs Python 3.11 or newer. Try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	@$(COMPILE)
	@touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(INSTALL) '.[$*]'
	@$(COMPILE)
	@touch $@ .venv/.installed

$(LOWEST)/.installed: pyproject.toml tools/lowest_versions.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python tools/lowest_versions.py > $(LOWEST)/constraints.txt
	$(INSTALL_LOWEST) '.[dask]' hypothesis openpyxl pytest pytest-timeout
	@touch $@

$(LOWEST)/.installed-dev: $(LOWEST)/.installed
	$(INSTALL_LOWEST) '.[dev]'
	@touch $@
