PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
PYTEST := $(BIN)/pytest -q -n 2 --dist loadgroup

.PHONY: env demo test test-slow lint bench

env: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	$(BIN)/python -m bregflow.solvers.warm_up
	touch $@

demo: $(READY)
	$(BIN)/bregflow run examples/phase.toml --store runs/phase.zarr
	$(BIN)/bregflow report runs/phase.zarr -o runs/phase.html

test: $(READY)
	$(PYTEST)

test-slow: $(READY)
	.ci/install-slow
	$(PYTEST) -m slow -rfEs

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(READY)
	$(BIN)/python -m benchmarks.solve
	$(BIN)/python -m benchmarks.limits
	$(BIN)/python -m benchmarks.proof
	$(BIN)/python -m benchmarks.sweep
	$(BIN)/python -m benchmarks.large
	$(BIN)/python -m benchmarks.by_family
