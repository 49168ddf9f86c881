PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
PYTEST := $(BIN)/pytest -q -n 2 --dist loadgroup

.PHONY: env demo docs test test-slow lint bench

env: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable ".[dev]"
	$(BIN)/python -m bregflow.solvers.warm_up
	touch $@

# The product alone. Python compiles the few modules that are used as it meets them.
$(VENV)/.product: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --no-compile --editable .
	touch $@

demo: $(VENV)/.product
	$(BIN)/bregflow run examples/plane.toml --store runs/phase.zarr
	$(BIN)/bregflow report runs/phase.zarr -o runs/phase.html

# The API reference is read from the source, so bregflow itself is not installed.
$(VENV)/.docs: constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --no-compile zensical mkdocstrings-python ruff
	touch $@

docs: $(VENV)/.docs
	PATH="$(abspath $(BIN)):$$PATH" zensical build --clean --strict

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
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[bench]"
	$(BIN)/python -m benchmarks.solve
	$(BIN)/python -m benchmarks.sweep
	$(BIN)/python -m benchmarks.large
	$(BIN)/python -m benchmarks.by_family
