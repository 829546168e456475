# Every target sets up what it needs, in a virtual environment inside the checkout.
PYTHON ?= python3
WIDTH ?= 1000
VENV := .venv
BIN := $(CURDIR)/$(VENV)/bin
# Some tools start others by name.
export PATH := $(BIN):$(PATH)
KERNELS := $(wildcard mocopula/*/*.pyx mocopula/*/*.pxd)
HEADERS := $(wildcard mocopula/*/*.h)
CHECKED := $(CURDIR)/build/checked
INSTALL := install --quiet --disable-pip-version-check
PIP := $(BIN)/python -m pip $(INSTALL)
# The tests run in one process for each core, so BLAS needs no threads of its own.
IN_PARALLEL := --quiet --numprocesses auto --dist worksteal
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest $(IN_PARALLEL)
SPHINX := $(BIN)/sphinx-build -q -W -d docs/_build/doctrees
ASV := cd asv_benchmarks && $(BIN)/asv machine --yes >/dev/null && $(BIN)/asv run --python=same

.PHONY: demo test lint docs bench bench-quick accuracy
.PHONY: test-checked test-wide test-samplers test-faults test-sanitized

demo: $(VENV)/built
	$(BIN)/mocopula risk --tau 0.4 --scenarios 1000000 --seed 1 --progress --plot demo.png \
		--family independent armageddon gamma stable gaussian t clayton survival-gumbel
	@echo "The loss tails are in demo.png"

test: $(VENV)/built
	$(PYTEST)

test-checked: $(CHECKED)/built
	MOCOPULA_BOUNDS_CHECK=1 OPENBLAS_NUM_THREADS=1 $(CHECKED)/bin/pytest $(IN_PARALLEL) -m "not slow"

# The way of a release, from the sdist to a wheel to a clean environment. That one has the oldest
# NumPy and SciPy, and kernels that check their bounds.
$(CHECKED)/built: $(VENV)/tools $(KERNELS) $(wildcard mocopula/*.py mocopula/*/*.py)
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

docs: $(VENV)/tools
	$(SPHINX) -b html docs docs/_build/html
	$(SPHINX) -b doctest docs docs/_build/doctest

bench: $(VENV)/tools build/peers/built
	$(BIN)/python asv_benchmarks/report.py $(CURDIR)/build/peers/bin/python

build/peers/built:
	$(PYTHON) -m venv build/peers
	build/peers/bin/pip $(INSTALL) statsmodels financepy
	touch $@

accuracy: $(VENV)/built
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/deep/accuracy.py

test-wide: $(VENV)/built
	MOCOPULA_TEST_WIDTH=$(WIDTH) $(PYTEST) tests/test_equivalence.py tests/test_coverage.py tests/test_bounded_work.py

test-samplers: $(VENV)/built
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/deep/samplers.py

# A test that fails anyway would pass for a catch.
test-faults: $(VENV)/tools test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/deep/planted_faults.py

# Python itself leaks by design, and only the kernels are instrumented.
test-sanitized: $(VENV)/built
	rm -rf build/sanitized
	CFLAGS="-fsanitize=address,undefined -fno-sanitize-recover=all" \
		$(PIP) --no-deps --target build/sanitized .
	LD_PRELOAD=$$($(CC) -print-file-name=libasan.so) ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
		PYTHONPATH=$(CURDIR)/build/sanitized $(PYTEST) -m "not slow" tests/[bcfimns]*/ tests/test_battery.py tests/test_stepwise.py

bench-quick: export MOCOPULA_BENCH_ONCE = 1
bench-quick: $(VENV)/tools
	$(ASV) --show-stderr --quick

$(VENV)/built: pyproject.toml setup.py $(KERNELS) $(HEADERS)
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	MOCOPULA_BOUNDS_CHECK=0 $(PIP) --editable ".[test]"
	touch $@

$(VENV)/tools: pyproject.toml | $(VENV)/built
	$(BIN)/python -c 'import tomllib; project = tomllib.load(open("$<", "rb"))["project"]; print(*project["optional-dependencies"]["dev"], sep="\n")' > $@.txt
	$(PIP) --requirement $@.txt
	touch $@
