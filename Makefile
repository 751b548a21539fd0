PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile

.PHONY: install demo test test-all examples docs figures lint bench

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@

demo: install
	$(BIN)/vivax demo --out demo --overwrite

test: install
	$(PYTEST) -m 'not slow'

test-all: test
	$(PYTEST) -m slow

examples: install
	$(BIN)/python -m examples

# The theme's notice about its end of life is not about these pages; CONTRIBUTING.md has it.
docs: install
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# Cairo draws a diagram's letters as shapes, which do not depend on the reader's fonts.
figures: install
	for source in docs/diagrams/*.dot; do dot -Tsvg:cairo -o "$${source%.dot}.svg" "$$source" || exit; done
	$(BIN)/python -m examples --redraw

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: install
	$(BIN)/python -m benchmarks $(if $(QUICK),--quick)
