PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable

.PHONY: demo test lint format docs bench

demo: .venv/.installed
	$(BIN)/maintlab plan src/maintlab/examples/culverts/culverts.yaml --out out

test: lint
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/.installed-dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

# Rewrites the generated references and the study schema.
docs: .venv/.installed-dev
	$(BIN)/python -m tools.generate_docs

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
