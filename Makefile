# Every target sets up what it needs, in a virtual environment inside the checkout.
PYTHON ?= python3
WIDTH ?= 1000
VENV := .venv
BIN := $(CURDIR)/$(VENV)/bin
# Some tools start others by name.
export PATH := $(BIN):$(PATH)
KERNELS := $(shell find mocopula -name '*.pyx' -o -name '*.pxd')
HEADERS := $(shell find mocopula -name '*.h')
SOURCES := $(shell find mocopula -name '*.py')
CHECKED := $(CURDIR)/build/checked
INSTALL := install --quiet --disable-pip-version-check
PIP := $(BIN)/python -m pip $(INSTALL)
# Installs the lists that an expression picks from pyproject.toml.
LISTED = $(BIN)/python -c 'import tomllib; meta = tomllib.load(open("pyproject.toml", "rb")); \
	extras = meta["project"]["optional-dependencies"]; print(*$(1), sep="\n")' > $@.txt \
	&& $(PIP) --requirement $@.txt
# The tests run in one process for each core, so BLAS needs no threads of its own.
IN_PARALLEL := --quiet --numprocesses auto --dist worksteal
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest $(IN_PARALLEL)
SPHINX := $(BIN)/sphinx-build -q -W -d docs/_build/doctrees
ASV := cd asv_benchmarks && $(BIN)/asv machine --yes >/dev/null && $(BIN)/asv run --python=same

.PHONY: demo test test-all test-long lint docs bench bench-quick accuracy
.PHONY: test-checked test-wide test-samplers test-faults test-sanitized

demo: $(VENV)/built
	@echo "Simulating a million scenarios of 75 loans under each of eight models"
	$(BIN)/mocopula risk --tau 0.4 --scenarios 1000000 --seed 1 --progress --plot demo.png \
		--family independent armageddon gamma stable gaussian t clayton survival-gumbel
	@echo "The loss tails are in demo.png"

test: $(VENV)/testable
	$(PYTEST) -m "not long"

test-long: $(VENV)/testable
	$(PYTEST) -m long

test-all: test test-long

test-checked: $(CHECKED)/built
	MOCOPULA_BOUNDS_CHECK=1 OPENBLAS_NUM_THREADS=1 $(CHECKED)/bin/pytest $(IN_PARALLEL) -m "not slow"

# The way of a release, from the sdist to a wheel to a clean environment. That one has the oldest
# NumPy and SciPy, and kernels that check their bounds.
$(CHECKED)/built: $(VENV)/tools $(KERNELS) $(SOURCES)
	rm -rf $(CHECKED)
	$(PYTHON) -m venv --without-pip $(CHECKED)
	MOCOPULA_BOUNDS_CHECK=1 $(BIN)/python -m build --outdir $(CHECKED)/dist . > $(CHECKED)/build.log 2>&1 \
		|| (tail -50 $(CHECKED)/build.log; false)
	$(BIN)/pip --python $(CHECKED)/bin/python $(INSTALL) \
		"$$(ls $(CHECKED)/dist/*.whl)[test]" numpy==2.0.0 scipy==1.16.0
	cd $(CHECKED) && bin/mocopula risk --scenarios 10000 --seed 1 --plot demo.png
	touch $@

lint: $(VENV)/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint $(KERNELS)
	$(BIN)/lint-imports
	$(BIN)/mypy
	$(BIN)/python docs/_tools/check_docstrings.py

docs: $(VENV)/tools
	$(SPHINX) -b html docs docs/_build/html
	$(BIN)/python docs/_tools/check_site.py docs/_build/html
	$(SPHINX) -b doctest docs docs/_build/doctest

bench: $(VENV)/tools build/peers/built
	$(BIN)/python asv_benchmarks/report.py $(CURDIR)/build/peers/bin/python

build/peers/built:
	$(PYTHON) -m venv build/peers
	build/peers/bin/pip $(INSTALL) statsmodels financepy pyvinecopulib
	touch $@

accuracy: $(VENV)/testable
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/deep/accuracy.py

test-wide: $(VENV)/testable
	MOCOPULA_TEST_WIDTH=$(WIDTH) $(PYTEST) tests/test_equivalence.py tests/test_coverage.py tests/test_bounded_work.py tests/conditioning

test-samplers: $(VENV)/testable
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/deep/samplers.py

# A test that fails anyway would pass for a catch.
test-faults: $(VENV)/tools test-all
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/deep/planted_faults.py

# Python itself leaks by design, and only the kernels are instrumented. The sanitizer must find the
# C++ library at its start, as Matplotlib throws exceptions.
test-sanitized: $(VENV)/testable
	rm -rf build/sanitized
	CFLAGS="-fsanitize=address,undefined -fno-sanitize-recover=all" \
		$(PIP) --no-deps --target build/sanitized .
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
		ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
		PYTHONPATH=$(CURDIR)/build/sanitized $(PYTEST) -m "not slow" tests/[bcfimns]*/ tests/test_battery.py tests/test_stepwise.py

bench-quick: export MOCOPULA_BENCH_ONCE = 1
bench-quick: $(VENV)/tools
	$(ASV) --show-stderr --quick

# What the demo needs, and no more. Compiling SciPy's modules ahead would take longer than the demo.
$(VENV)/libraries: pyproject.toml
	@echo "Installing NumPy, SciPy, Matplotlib and Cython into $(VENV)"
	@test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	@$(call LISTED,(meta["build-system"]["requires"] + meta["project"]["dependencies"] + extras["plot"])) --no-compile
	@touch $@

$(VENV)/built: setup.py $(KERNELS) $(HEADERS) $(VENV)/libraries
	@echo "Compiling the kernels"
	@MOCOPULA_BOUNDS_CHECK=0 $(PIP) --no-build-isolation --no-deps --editable .
	@touch $@

$(VENV)/testable: pyproject.toml | $(VENV)/built
	@echo "Installing what the tests need"
	@$(call LISTED,extras["test"])
	@$(BIN)/python -m compileall -qq -j0 $(VENV)/lib || true
	@touch $@

$(VENV)/tools: pyproject.toml | $(VENV)/testable
	@echo "Installing the linters, Sphinx and asv"
	@$(call LISTED,extras["dev"])
	@touch $@
