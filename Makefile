PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: run test lint wheel bench bench-quick clean

run: $(VENV)/installed
	$(BIN)/pso run configs/ackley.yaml

test: lint wheel
	$(BIN)/pytest -q -rs -n 2

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The wheel, installed outside the checkout with the base dependencies alone, must run its own starter problem.
wheel: | $(BIN)/python
	set -e; scratch=$$(mktemp -d); trap 'rm -rf "$$scratch"' EXIT; \
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir "$$scratch" .; \
	$(PYTHON) -m venv --without-pip "$$scratch/venv"; \
	$(BIN)/python -m pip --python "$$scratch/venv/bin/python" install --quiet --no-compile "$$scratch"/*.whl; \
	cd "$$scratch"; venv/bin/pso init; venv/bin/pso run pso.yaml --quiet --expect 264.36; venv/bin/pso report; \
	venv/bin/pso init --program deck; venv/bin/pso check deck/pso.yaml

bench bench-quick: export OMP_NUM_THREADS = 1

bench: $(VENV)/installed-bench
	$(BIN)/python benchmarks/quality.py
	$(BIN)/python benchmarks/simulators.py
	$(BIN)/python benchmarks/calibration.py
	$(BIN)/python benchmarks/noise.py
	$(BIN)/python benchmarks/uneven.py
	$(BIN)/python benchmarks/keeping_up.py
	$(BIN)/python benchmarks/fronts.py
	$(BIN)/python benchmarks/hard_cases.py
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/workers.py

bench-quick: $(VENV)/installed-bench
	$(BIN)/python benchmarks/quality.py bbob10 cec2006 --solvers auto --instances 1
	$(BIN)/python benchmarks/speed.py per_generation start_up

clean:
	rm -rf $(VENV) dist

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
