PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint docs benchmark

demo: $(VENV)/has-core
	$(BIN)/majax optimize examples/n2.fcidump --gates 60 --output n2.majax
	$(BIN)/majax evaluate n2.majax

test: $(VENV)/has-dev
	$(BIN)/pytest -n 2 --dist loadfile

test-slow: $(VENV)/has-dev
	$(BIN)/pytest -m slow

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/has-dev
	$(BIN)/mkdocs build

benchmark: $(VENV)/has-dev
	$(BIN)/python -m benchmarks.accuracy --plot docs/accuracy.png

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/has-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
