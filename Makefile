PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint accuracy bench

demo: .venv/run.stamp
	$(BIN)/oxydaq demo $(ARGS)

test: .venv/dev.stamp
	$(BIN)/pytest -n 4 --dist worksteal $(ARGS)

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

accuracy: .venv/dev.stamp
	$(BIN)/python -m benchmarks.accuracy $(ARGS)

bench: .venv/dev.stamp
	$(BIN)/python -m benchmarks.peers
	$(BIN)/python -m benchmarks.commands
	$(BIN)/python -m benchmarks.storage
	$(BIN)/python -m benchmarks.storage_wear
	$(BIN)/python -m benchmarks.page

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/run.stamp: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev.stamp: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ .venv/run.stamp
