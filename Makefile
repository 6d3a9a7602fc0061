# Each target makes its own virtual environment if there is none.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
FLAT := build/flat

.PHONY: demo test validate hunt lint benchmark gpu-census

demo: $(VENV)/.installed
	$(BIN)/mcdisp run docking --report --force

# The tests start many interpreters, and each would otherwise compile the package's source again.
unexport PYTHONDONTWRITEBYTECODE

test: $(VENV)/.test-tools
	$(BIN)/pytest -q -n auto --dist loadfile

# A few of these files take minutes, so an idle worker takes over part of another's tests.
validate: $(VENV)/.test-tools
	$(BIN)/pytest -q -n auto --dist worksteal -m validate

# Without a SEED it takes a fresh one. docs/hunt.md has the options for HUNT_FLAGS.
COUNT ?= 300
OUTPUT ?= build/hunt
hunt: $(VENV)/.installed
	PYTHONPATH=tests $(BIN)/python -m hunt $(if $(SEED),--seed $(SEED)) --count $(COUNT) \
		--output $(OUTPUT) $(HUNT_FLAGS)

benchmark: $(VENV)/.installed
	$(BIN)/python benchmarks/speed.py

# It needs no GPU, but Python 3.12 or later on Linux. The plugin is large, so it is kept apart.
gpu-census: build/cuda/.installed
	build/cuda/bin/python benchmarks/gpu_census.py --ptx build/ptx

build/cuda/.installed: pyproject.toml
	$(PYTHON) -m venv build/cuda
	build/cuda/bin/pip install -q -e . nvidia-cuda-nvcc \
		jax==0.12.1 jax-cuda13-pjrt==0.12.1 jax-cuda13-plugin==0.12.1
	touch $@

# mypy and import-linter cannot follow the package-dir mapping, so they read a folder of links.
lint: $(VENV)/.lint-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(FLAT) && mkdir -p $(FLAT)/mcdisp
	ln -s "$(CURDIR)"/mcdisp/* "$(CURDIR)/kernels" "$(CURDIR)/campaigns" $(FLAT)/mcdisp/
	cd $(FLAT) && $(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../mypy -p mcdisp
	cd $(FLAT) && $(BIN)/lint-imports ../../pyproject.toml --no-cache --no-logo

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.test-tools: $(VENV)/.installed
	$(BIN)/pip install -q -e '.[test,dask]'
	touch $@

$(VENV)/.lint-tools: $(VENV)/.installed
	$(BIN)/pip install -q -e '.[lint]'
	touch $@
