PYTHON ?= python3
VENV := $(CURDIR)/.venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
RUST := Cargo.toml Cargo.lock .cargo/config.toml $(shell find rust -name '*.rs' -o -name Cargo.toml)
export PYO3_PYTHON := $(BIN)/python

.PHONY: run build test verify lint bench

# Monte Carlo beside its ODE prediction
run: build
	$(BIN)/refillmatch simulate

# A release build, installed into .venv in editable mode
build: $(VENV)/.built

# The Rust and Python tests
test: build $(VENV)/.test
	cargo test --locked -p refillmatch-core
	$(BIN)/pytest

# The long checks that `test` leaves out
verify: build $(VENV)/.test
	$(BIN)/pytest -m slow

lint: build $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest --mypy-config-file pyproject.toml refillmatch._core
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings

# Speed as ratios to peers. Choose a part with, for example, BENCH=benches/test_engines.py
BENCH ?= benches
bench: build $(VENV)/.test $(VENV)/.bench
	$(BIN)/pytest $(BENCH) --benchmark-columns=min,median,rounds --benchmark-sort=name

$(VENV)/.tools: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(PIP) 'pip>=25.1'
	$(PIP) --group build
	touch $@

$(VENV)/.built: $(VENV)/.tools $(RUST)
	env -u CONDA_PREFIX VIRTUAL_ENV=$(VENV) $(BIN)/maturin develop --release --quiet
	touch $@

$(VENV)/.test: $(VENV)/.tools
	$(PIP) --group test
	touch $@

$(VENV)/.bench: $(VENV)/.tools
	$(PIP) --group bench
	touch $@
