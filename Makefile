PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

NEWEST_PYTHON ?= 3.13
# BLAS's own threads would only compete with the other tests.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --dist loadfile
# Reference answers, and a use of each library.
QUICK_TESTS := tests/core tests/inference tests/peers tests/scr/test_reference_answers.py \
	tests/scr/test_likelihood.py tests/cjs/test_reference_fits.py tests/cjs/test_overdispersion.py \
	tests/io/test_habitat.py tests/io/test_r_objects.py tests/report/test_pages.py

.PHONY: app demo docs tutorials test test-long lint test-versions test-oldest test-newest test-quick

demo: $(VENV)/.installed
	$(BIN)/scrgroup run quickstart

app: $(VENV)/.installed-app
	$(BIN)/scrgroup app

docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build -q -E -W --keep-going -c docs -d build/doctrees . build/manual
	@echo "The manual is at build/manual/index.html"

tutorials: $(VENV)/.installed-dev
	$(BIN)/python docs/tutorials/refresh.py

test: $(VENV)/.installed-dev
	$(PYTEST)

test-long: $(VENV)/.installed-dev
	$(PYTEST) -m long

test-versions: test-oldest test-newest

test-oldest:
	$(MAKE) test-quick VENV=$(VENV)-oldest OLDEST=yes

test-newest:
	@if python=$$($(PYTHON) .ci/find_python.py $(NEWEST_PYTHON)); then \
		$(MAKE) test-quick VENV=$(VENV)-$(NEWEST_PYTHON) PYTHON="$$python"; \
	else echo "Skipped: Python $(NEWEST_PYTHON) is not installed."; fi

test-quick: $(VENV)/.installed-test
	$(PYTEST) $(QUICK_TESTS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("scrgroup needs Python 3.11 or later. Name one: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

# Python compiles what it imports anyway, and compiling everything doubles the time to install.
$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	@touch $@

$(VENV)/.installed-app: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[app]"
	@touch $@ $(VENV)/.installed

$(VENV)/.installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[docs]"
	@touch $@ $(VENV)/.installed

$(VENV)/.installed-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[test]" \
		$(if $(OLDEST),$$($(BIN)/python .ci/oldest_pins.py))
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	@touch $@ $(VENV)/.installed $(VENV)/.installed-app $(VENV)/.installed-docs
