# Every target sets up what it needs, in a virtual environment inside the checkout.
PYTHON ?= python3
VENV := .venv
BIN := $(CURDIR)/$(VENV)/bin
# Some tools start others by name.
export PATH := $(BIN):$(PATH)
KERNELS := $(wildcard mocopula/*/*.pyx mocopula/*/*.pxd)
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# The tests run in one process for each core, so BLAS needs no threads of its own.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses auto --dist worksteal
ASV := cd asv_benchmarks && $(BIN)/asv machine --yes >/dev/null && $(BIN)/asv run --python=same

.PHONY: demo test test-checked lint docs bench bench-quick

demo: $(VENV)/built
	$(BIN)/mocopula risk --tau 0.4 --scenarios 1000000 --seed 1 --progress --plot demo.png \
		--family independent armageddon gamma stable gaussian t clayton survival-gumbel
	@echo "The loss tails are in demo.png"

test: $(VENV)/built
	$(PYTEST)

test-checked: build/checked/built
	MOCOPULA_BOUNDS_CHECK=1 PYTHONPATH=$(CURDIR)/build/checked $(PYTEST) -m "not slow"

# Installed to one side, so that the fast build in the checkout stays as it is.
build/checked/built: $(VENV)/built $(wildcard mocopula/*.py mocopula/*/*.py)
	rm -rf build/checked
	MOCOPULA_BOUNDS_CHECK=1 $(PIP) --no-deps --target build/checked .
	touch $@

lint: $(VENV)/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint $(KERNELS)
	$(BIN)/lint-imports
	$(BIN)/mypy

docs: $(VENV)/tools
	$(BIN)/sphinx-build -q -W -b html docs docs/_build/html
	$(BIN)/sphinx-build -q -W -b doctest docs docs/_build/doctest

bench: $(VENV)/tools
	$(ASV) --show-stderr

bench-quick: export MOCOPULA_BENCH_ONCE = 1
bench-quick: $(VENV)/tools
	$(ASV) --show-stderr --quick

$(VENV)/built: pyproject.toml setup.py $(KERNELS)
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	MOCOPULA_BOUNDS_CHECK=0 $(PIP) --editable ".[test]"
	touch $@

$(VENV)/tools: pyproject.toml | $(VENV)/built
	$(BIN)/python -c 'import tomllib; project = tomllib.load(open("$<", "rb"))["project"]; print(*project["optional-dependencies"]["dev"], sep="\n")' > $@.txt
	$(PIP) --requirement $@.txt
	touch $@
