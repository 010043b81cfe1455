# Each target sets up what it needs in .venv. It takes Python 3.11 or newer: `make demo PYTHON=python3.13`.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable

# Without Python's cache, each process that a test starts would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs test test-bounds test-figures test-grids test-lowest test-streets lint bench

demo: .venv/with-package
	$(BIN)/abm run demo

docs: .venv/with-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
	@echo "Open site/index.html"

test: .venv/with-test
	$(BIN)/python -m pytest -n auto

# Compiled code does not check its indices. Here the simplex method does, in a cache of its own.
test-bounds: .venv/with-test
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=.venv/numba-checked $(BIN)/python -m pytest tests/optimize/test_simplex.py \
		tests/optimize/test_solver.py -k 'test_simplex or (joint and auto)'

# The manual's figures, also those of runs that take minutes. `python -m tests.test_figures` rewrites them.
test-figures: .venv/with-test
	SLOW_FIGURES=1 $(BIN)/python -m pytest tests/test_figures.py $(or $(ARGS),-n auto)

# `make test` tries a few random streets. This tries many, which takes about 6 s of CPU for each.
test-streets: .venv/with-test
	ABM_STREETS=$(or $(STREETS),200) $(BIN)/python -m pytest -n auto tests/simulation/test_random_streets.py

# pandapower holds pandas below 3, so it goes into a folder of its own, which only these tests see.
test-grids: .venv/with-test .venv/grids
	PYTHONPATH=.venv/grids $(BIN)/python -m pytest tests/grid/test_against_pandapower.py tests/grid/test_network_elements.py

.venv/grids: setup.cfg | .venv/with-test
	rm -rf $@ $@.new
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --no-warn-conflicts --target $@.new 'simbench>=1.6'
	mv $@.new $@

# Each library at the lower bound that setup.cfg declares. Those releases have wheels for Python 3.11, not for all later ones.
test-lowest: .venv/lowest/ready
	.venv/lowest/bin/python -m pytest $(or $(ARGS),-n auto)

.venv/lowest/ready: setup.cfg tests/lowest.py
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info[:2] != (3, 11) and "This needs Python 3.11. Name it: make test-lowest PYTHON=python3.11")'
	$(PYTHON) -m venv $(@D)
	$(PYTHON) tests/lowest.py > $(@D)/requirements.txt
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --upgrade --requirement $(@D)/requirements.txt --editable .
	@touch $@

lint: .venv/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/with-bench
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "This needs Python 3.11 or newer. Name one, as in: make demo PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/with-package: setup.cfg | $(BIN)/pip
	$(INSTALL) .
	@touch $@

.venv/with-%: setup.cfg | $(BIN)/pip
	$(INSTALL) '.[$*]'
	@touch $@ .venv/with-package
