PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo serve test test-all test-oldest lint benchmark

demo: .venv/installed
	$(BIN)/optdesign compare specs/six-objectives.toml

serve: .venv/installed-web
	$(BIN)/optdesign serve $(SPEC)

test: .venv/installed-dev
	$(BIN)/pytest -n auto --dist worksteal

test-all: .venv/installed-dev
	$(BIN)/pytest -n auto --dist worksteal -m ""

# Each library at its lower bound, in an environment of its own. The oldest have wheels for Python 3.11 and 3.12.
test-oldest: .venv-oldest/installed
	.venv-oldest/bin/pytest -n auto

.venv-oldest/installed: pyproject.toml .ci/oldest.py
	$(PYTHON) -m venv --clear .venv-oldest
	.venv-oldest/bin/python .ci/oldest.py > .venv-oldest/requirements.txt
	.venv-oldest/bin/pip install --quiet --requirement .venv-oldest/requirements.txt --editable .
	touch $@

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmark: .venv/installed-dev
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-web: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[web]"
	touch $@ .venv/installed

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed .venv/installed-web
