PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)

BUILD_TOOLS := meson-python ninja Cython scipy
LINTERS := ruff mypy cython-lint

.PHONY: demo test lint checked-test clean

demo: $(VENV)/demo.stamp
	$(BIN)/scot demo --ranks 2

test: $(VENV)/test.stamp
	$(BIN)/python -m pytest -q -n 2 --dist worksteal

lint: $(VENV)/lint.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint src/scot_native
	$(BIN)/mypy

# The tests, with Cython's bounds checks and under AddressSanitizer. Python frees little at exit, so leaks are ignored.
checked-test:
	$(MAKE) .venv-asan/test.stamp VENV=.venv-asan \
	SETUP="-Csetup-args=-Dbounds_checks=true -Csetup-args=-Db_sanitize=address -Csetup-args=-Db_lundef=false"
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 $(MAKE) test VENV=.venv-asan

clean:
	rm -rf .venv .venv-* build dist

SOURCES := pyproject.toml meson.build meson.options $(shell find src -type f -not -name '*.pyc' -not -name '*.so')
INSTALL = $(BIN)/python -m pip install -q --no-build-isolation -Cbuild-dir=$(VENV)/build $(SETUP)

$(VENV)/tools.stamp:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q --upgrade pip $(BUILD_TOOLS)
	touch $@

# The build folder is kept, so after a change only that file is compiled again.
$(VENV)/demo.stamp: $(VENV)/tools.stamp $(SOURCES)
	$(INSTALL) ".[mpich]"
	touch $@

$(VENV)/test.stamp: $(VENV)/tools.stamp $(SOURCES)
	$(INSTALL) ".[test,mpich]"
	touch $@

$(VENV)/lint.stamp: $(VENV)/test.stamp
	$(BIN)/python -m pip install -q $(LINTERS)
	touch $@
