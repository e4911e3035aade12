PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-portable lint docs notebooks benchmark

install: .venv/installed

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "dgm needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[test,lint]"
	touch $@

demo: install
	$(BIN)/dgm demo --out dgm-demo --overwrite

# Two test processes already fill two cores, and BLAS threads would spin beside them.
test: export OPENBLAS_NUM_THREADS = 1
test: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not root"

test-portable: install
	NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES= NPY_DISABLE_CPU_FEATURES="$$($(BIN)/python -c \
	  'import numpy; print(*numpy.show_config("dicts")["SIMD Extensions"].get("found", []))')" $(MAKE) test

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy dgm

.venv/installed-docs: .venv/installed
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@

docs: .venv/installed-docs
	$(BIN)/mkdocs build --strict

notebooks: install
	$(BIN)/python -m tests.release.notebooks

benchmark: install
	$(BIN)/python -m benchmarks
