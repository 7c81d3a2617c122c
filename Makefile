PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
SETTINGS := .venv/share/jupyter/lab/settings
# A file stays with one worker: a notebook's cells depend on each other. The workers fill the cores, so BLAS
# gets no threads of its own.
TESTS := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile
INSTALL := $(BIN)/python -m pip install --quiet --prefer-binary --constraint constraints.txt

.PHONY: figures test quick lab notebooks check-figures test-browser test-install site bench

figures: $(READY)
	$(BIN)/vmploc figures

test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(TESTS)
	$(TESTS) --nbval --nbval-current-env notebooks

# About a minute once the kernels are compiled: something of every layer, and no notebook or long simulation.
QUICK := thesis plots core/test_network.py core/test_kept_calibration.py diagnostics/test_radius.py \
	files/test_layouts.py cli/test_locate.py methods/test_plain.py methods/test_mbp.py \
	methods/test_baselines.py methods/joint/test_fit.py methods/joint/test_mixed.py \
	methods/joint/test_calibration.py tracking/test_tracking.py workbook/test_exercises.py
quick: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(TESTS) $(addprefix tests/,$(QUICK))

# From the top folder, so that a notebook's links to the manual work. The solvers are compiled while the
# reader reads, by a process that ends with JupyterLab.
lab: $(READY)
	nice $(BIN)/python -m vmploc.cli.compiling $$$$ 2>/dev/null & \
	exec $(BIN)/jupyter lab --ServerApp.root_dir=. notebooks/00-first-principles.ipynb

# After a change to a notebook or a result: new figures, and new outputs for nbval to compare with.
notebooks: $(READY)
	$(BIN)/vmploc figures --update-notebooks

check-figures: $(READY)
	$(BIN)/vmploc figures --check

# Needs chromium on the PATH, or its path in CHROMIUM.
test-browser: site
	$(TESTS) tests/browser

test-install: $(READY)
	$(TESTS) tests/install

# The notebooks are run for their sliders' frames. With FIGURES=--check, the same run checks the figures.
FIGURES ?= --out build/figures
site: $(READY)
	rm -rf build/frames
	VMPLOC_FRAMES=build/frames $(BIN)/vmploc figures $(FIGURES)
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . site

# SECTIONS="speed scale" runs only those.
bench: $(READY)
	$(INSTALL) filterpy gtsam
	$(BIN)/python tests/benchmarks/run.py $(SECTIONS)

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; (3, 11) <= sys.version_info < (3, 15) or sys.exit("Python 3.11 to 3.14 is needed: set PYTHON")'
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable '.[lab,cluster,site,test]'
	mkdir -p $(SETTINGS)
	echo '{"@jupyterlab/docmanager-extension:plugin": {"defaultViewers": {"markdown": "Markdown Preview"}}}' > $(SETTINGS)/overrides.json
	touch $@
