# Each target first builds what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
# The tests start hundreds of processes, and each would otherwise compile the source anew.
unexport PYTHONDONTWRITEBYTECODE
# Tests often wait for the processes that they start, so three keep two cores busy.
IN_PARALLEL := -n 3 --dist loadfile

.PHONY: paper example test test-slow lint bench docs

paper: .venv/.run  ## Reproduce the paper, with fewer replications, into paper/
	$(BIN)/xicalc paper --quick --output paper

example: .venv/.run  ## Run a small study of the ten models and print its table
	$(BIN)/xicalc run pipeline/templates/study.toml --store example.zarr
	$(BIN)/xicalc summary example.zarr

test: .venv/.dev
	$(BIN)/python -m pytest $(IN_PARALLEL) -m "not slow"

test-slow: .venv/.dev  ## The tests that start real daemons, or take long
	$(BIN)/python -m pytest $(IN_PARALLEL) -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

bench: .venv/.bench
	$(BIN)/python -m benchmarks

docs: .venv/.docs  ## Build the manual as a site with search, in build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs $(SPHINX_OPTIONS) . build/site

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev .venv/.bench .venv/.docs: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
