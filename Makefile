# Needs Python 3.11 or later with pip. Everything else goes into .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --prefer-binary --editable
BENCHMARKS ?= machine tables harmonics building propagation orbit_accuracy fitting precise_orbits mascons shapes \
	startup loading large_files long_fit missions ensembles hosts

.PHONY: demo test lint docs bench clean

demo: .venv/base.stamp
	cd cache && CHEBGRAV_CACHE=. ../$(BIN)/chebgrav demo

test: .venv/test.stamp
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: .venv/lint.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/docs.stamp
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

bench: .venv/bench.stamp
	@for name in $(BENCHMARKS); do printf "\n== %s\n" $$name; $(BIN)/python benchmarks/$$name.py || exit 1; done

clean:
	rm -rf .venv dist site

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "chebgrav needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/base.stamp: pyproject.toml | $(BIN)/python
	@echo "Installing chebgrav and its dependencies into .venv ..."
	@$(INSTALL) .
	@touch $@

.venv/test.stamp: pyproject.toml | $(BIN)/python
	@echo "Installing the test tools into .venv ..."
	@$(INSTALL) '.[test]'
	@for extra in peers orekit basilisk rebound; do $(INSTALL) ".[$$extra]" || \
		{ test -z "$$CI" && echo "The extra $$extra does not install here; its tests will skip."; } || exit 1; done
	@touch $@

.venv/%.stamp: pyproject.toml | $(BIN)/python
	@echo "Installing the $* tools into .venv ..."
	@$(INSTALL) '.[$*]'
	@touch $@
