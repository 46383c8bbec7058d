# Each target sets up what it needs, in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench paper soap-film clean

demo: $(VENV)/installed
	mkdir -p build
	$(BIN)/sn-sparse train datasets/binary.train build/demo.model
	$(BIN)/sn-sparse predict datasets/binary.test build/demo.model build/demo.predictions

# BLAS's idle threads would spin against the other worker.
test: $(VENV)/installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist loadfile $(PYTEST_ARGS)

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/installed-peers
	$(BIN)/python -m benchmarks.race --multicore $(VENV)/multicore $(BENCH_ARGS)

paper: $(VENV)/installed-plot
	$(BIN)/python -m benchmarks.paper

soap-film: $(VENV)/installed-jax $(VENV)/installed-plot
	$(BIN)/python examples/jax_soap_film.py

clean:
	rm -rf $(VENV) build

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/installed-%: $(VENV)/installed
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

# The two LIBLINEAR packages share one import name, so the second gets a folder of its own.
$(VENV)/installed-peers: $(VENV)/installed-test
	$(BIN)/pip install --quiet liblinear-official skglm celer glum matplotlib ipython osqp clarabel piqp
	$(BIN)/pip install --quiet --no-deps adelie  # it asks for an old NumPy, but runs on a new one
	$(BIN)/pip install --quiet --upgrade --no-deps --target $(VENV)/multicore liblinear-multicore
	touch $@
