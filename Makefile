PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable

.PHONY: demo workbench test test-lowest lint format docs bench

demo: .venv/.installed
	$(BIN)/maintlab plan src/maintlab/examples/culverts/culverts.yaml --out out

# Another folder for your files: make workbench FOLDER=path
workbench: .venv/.installed-workbench
	$(BIN)/maintlab serve "$(or $(FOLDER),out/workbench)"

test: lint docs
	$(BIN)/pytest -q -n 2 --dist worksteal

# The tests, with each dependency at the lower bound that pyproject.toml states.
test-lowest:
	$(PYTHON) -m venv --clear build/lowest
	sed -n 's/^  "\([^"[]*\)>=\([0-9.]*\)",$$/\1==\2/p' pyproject.toml > build/lowest/constraints.txt
	build/lowest/bin/python -m pip install --quiet --constraint build/lowest/constraints.txt '.[test]'
	build/lowest/bin/pytest -q -n 2 --dist worksteal

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/.installed-dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

# The manual, as build/manual/index.html. Any warning is an error.
docs: .venv/.installed-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/manual

# One part only: make bench PARTS=growth
bench: .venv/.installed-bench
	-command -v Rscript >/dev/null && Rscript -e 'library(msm)' 2>/dev/null || (apt-get update -qq && apt-get install -y -qq r-cran-msm)
	$(BIN)/python -m benchmarks $(PARTS)

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "maintlab needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/.installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	touch $@
