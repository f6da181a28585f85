PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
LOWEST := .venv/lowest/$(notdir $(BIN))

.PHONY: run test lint verify lowest bench schema docs figures clean

run: .venv/has-product
	$(BIN)/cohortsim run scenarios/uy1990.yaml

test: .venv/has-dev
	$(BIN)/pytest -n auto

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

verify: .venv/has-dev .venv/has-verify .venv/has-docs
	$(BIN)/pytest -n auto -m verify
	$(MAKE) lowest

# The tests again, on the oldest versions that pyproject.toml allows, with lifelines beside them.
# Code compiled by another numba is kept apart.
lowest: .venv/lowest/has-all
	NUMBA_CACHE_DIR=$(CURDIR)/.venv/lowest/compiled $(LOWEST)/pytest -n auto

bench: .venv/has-bench
	$(BIN)/python -m benchmarks $(ONLY)

schema: .venv/has-product
	$(BIN)/python -c "from cohortsim.scenario.schema import json_schema; print(json_schema(), end='')" > cohortsim/scenario.schema.json

# The theme's variable silences a notice about its own future releases.
docs: .venv/has-docs
	PATH="$(CURDIR)/$(BIN):$$PATH" NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

figures: .venv/has-verify
	$(BIN)/python -m scripts.make_figures

clean:
	rm -rf .venv dist site

.venv/has-product: pyproject.toml constraints.txt
	test -d $(BIN) || $(PYTHON) -m venv .venv
	$(INSTALL) .
	touch $@

.venv/lowest/has-all: pyproject.toml constraints-lowest.txt | .venv/has-product
	test -d $(LOWEST) || $(PYTHON) -m venv .venv/lowest
	$(LOWEST)/python -m pip install --quiet --constraint constraints-lowest.txt \
		--editable ".[test]" lifelines
	touch $@

.venv/has-%: .venv/has-product
	$(INSTALL) ".[$*]"
	touch $@
