PYTHON ?= python3
BIN := .venv/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

.PHONY: demo test test-slow lint bench peers coverage notebooks docs

demo: .venv/installed
	$(BIN)/undershoot validate examples/constant_plus_jumps.toml

test: lint
	$(PYTEST) -m "not slow"

test-slow: .venv/installed-dev
	$(PYTEST) -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

PEERS := $(addprefix --peers ,$(wildcard .venv-peers/bin/python))

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks.speed $(PEERS)
	$(BIN)/python -m benchmarks.growth
	$(BIN)/python -m benchmarks.optimal $(PEERS)
	$(BIN)/python -m benchmarks.networks $(PEERS)
	$(BIN)/python -m benchmarks.environment

# What bench compares with, kept apart. stockpyl also asks for an old Sphinx that it never imports.
peers:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet cimba==0.9.6 dynaplex==1.14.1 mdpax==0.2.2
	.venv-peers/bin/pip install --quiet jsonpickle matplotlib networkx tabulate tqdm
	.venv-peers/bin/pip install --quiet --no-deps stockpyl==1.0.2

coverage: .venv/installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.interval_coverage

notebooks: .venv/installed-dev
	$(BIN)/python notebooks/run.py

docs: .venv/installed-docs
	rm -rf docs/generated build/manual
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs . build/manual
	@echo "Open build/manual/docs/index.html"

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

# Compiling every module of every dependency would double the time.
.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile -e ".[dev]"
	touch $@ .venv/installed

.venv/installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[docs]"
	touch $@ .venv/installed
