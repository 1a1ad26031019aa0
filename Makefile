PYTHON ?= python$(shell cat .python-version)
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)

BUILD_TOOLS := meson-python ninja Cython scipy

.PHONY: demo test lint docs checked-test arm-test wheel clean

demo: $(VENV)/demo.stamp
	$(BIN)/scot demo --ranks 2

test: $(VENV)/test.stamp
	$(BIN)/python -m pytest -q -n 2 --dist worksteal

lint: $(VENV)/lint.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint src/scot_native
	$(BIN)/mypy

# The site, in build/docs. A dead link, a bad formula or a page that the navigation lacks is an error.
docs: $(VENV)/docs.stamp
	rm -rf docs/generated
	$(BIN)/sphinx-build -q -E -W docs build/docs

# The tests, with Cython's bounds checks and under AddressSanitizer. Python frees little at exit, so leaks are ignored.
checked-test:
	$(MAKE) .venv-asan/test.stamp VENV=.venv-asan \
	SETUP="-Csetup-args=-Dbounds_checks=true -Csetup-args=-Db_sanitize=address -Csetup-args=-Db_lundef=false"
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 $(MAKE) test VENV=.venv-asan

# The kernels' tests and some random problems, cross-compiled for 64-bit ARM and emulated. Its header says what it needs.
arm-test: $(VENV)/tools.stamp
	.ci/arm

# A manylinux wheel in dist/, which must then solve in a new environment that can find no compiler.
wheel: $(VENV)/tools.stamp
	rm -rf dist/*.whl $(VENV)/wheel
	$(PIP_INSTALL) auditwheel patchelf
	$(BIN)/python -m pip wheel -q --no-deps $(BUILD_OPTIONS) -w $(VENV)/wheel .
	$(BIN)/auditwheel repair --strip -w dist $(VENV)/wheel/*.whl
	$(PYTHON) -m venv $(VENV)/wheel/trial
	export PATH=$(abspath $(VENV))/wheel/trial/bin && unset PYTHONPATH && \
	pip install -q --only-binary :all: dist/*.whl mpich && scot demo --ranks 2

clean:
	rm -rf .venv .venv-* build dist docs/generated

SOURCES := pyproject.toml meson.build meson.options $(shell find src -type f -not -name '*.pyc' -not -name '*.so')
PIP_INSTALL = $(BIN)/python -m pip install -q
BUILD_OPTIONS = --no-build-isolation -Cbuild-dir=$(VENV)/build $(SETUP)
INSTALL = $(PIP_INSTALL) $(BUILD_OPTIONS)

$(VENV)/tools.stamp: .python-version
	$(PYTHON) -m venv --clear $(VENV)
	$(PIP_INSTALL) --upgrade pip $(BUILD_TOOLS)
	touch $@

# The build folder is kept, so after a change only that file is compiled again.
$(VENV)/demo.stamp: $(VENV)/tools.stamp $(SOURCES)
	$(INSTALL) ".[mpich]"
	touch $@

$(VENV)/test.stamp: $(VENV)/tools.stamp $(SOURCES)
	$(INSTALL) ".[test,mpich]"
	if pkg-config --exists ipopt 2>/dev/null; then $(PIP_INSTALL) ipyopt || echo "Ipopt's tests will be skipped"; fi
	touch $@

$(VENV)/lint.stamp: $(VENV)/test.stamp
	$(PIP_INSTALL) --group lint
	touch $@

$(VENV)/docs.stamp: $(VENV)/test.stamp
	$(PIP_INSTALL) --group docs
	touch $@
