PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

# Notebook kernels and the `oac` command must come from this environment, not from the caller's.
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: lab test test-slow lint figures docs bench

lab: $(INSTALLED)
	$(BIN)/python -m jupyterlab notebooks/00_quick_start.ipynb --ip=127.0.0.1 --allow-root \
		--ServerApp.root_dir=. --LabApp.default_url=/lab/tree/notebooks/00_quick_start.ipynb $(LAB_FLAGS)

# One BLAS thread for each pytest worker: more only makes them fight over the cores. The MALLOC settings make glibc reuse
# the memory of NumPy's temporary arrays, rather than ask the kernel for new pages each time.
PYTEST := OMP_NUM_THREADS=1 MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456 \
	$(BIN)/python -m pytest -n auto --maxprocesses 4

test: $(INSTALLED)
	$(PYTEST) -m "not slow" --dist loadscope \
		--nbval-lax --nbval-current-env --nbval-cell-timeout 300 notebooks tests oac_core

test-slow: $(INSTALLED)
	$(PYTEST) -m slow tests

lint: $(INSTALLED)
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy

figures: $(INSTALLED)
	$(BIN)/python scripts/make_figures.py $(if $(PDF),--pdf) $(ONLY)

docs: $(INSTALLED)
	$(BIN)/python scripts/build_manual.py

bench: $(INSTALLED)
	$(BIN)/python -m pip install --quiet -e '.[bench]'
	$(BIN)/python benchmarks/bound_speed.py
	$(BIN)/python benchmarks/simulator_speed.py
	$(BIN)/python benchmarks/slider_speed.py
	$(BIN)/python benchmarks/fading.py speed
	$(BIN)/python benchmarks/tuning_speed.py

$(INSTALLED): pyproject.toml
	@$(PYTHON) scripts/check_python.py
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e '.[dev]'
	touch $@
