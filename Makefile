PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
# mypy cannot follow setup.cfg's package_dir, so it reads links laid out as installed.
LINKS := build/as-installed/pyomo_dist

.PHONY: demo test docs floors lint notebooks rerun-notebooks benchmarks clean

demo: $(READY)
	$(BIN)/pyomo-dist compare ieee123-pv

test: lint
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4

docs: $(READY)
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	rm -rf build/site
	OPENBLAS_NUM_THREADS=1 $(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env \
		--conf-dir docs/theme --doctree-dir build/doctrees docs build/site

# The tests, with each dependency at the lowest version that setup.cfg allows.
floors:
	$(PYTHON) -m venv --clear build/floors
	sed -n 's/^    \([a-z-]*\)\(\[.*\]\)\{0,1\}>=\([0-9.]*\).*/\1==\3/p' setup.cfg > build/floors.txt
	build/floors/bin/python -m pip install --quiet --constraint build/floors.txt --editable ".[dev]"
	OPENBLAS_NUM_THREADS=1 build/floors/bin/pytest --numprocesses auto --maxprocesses 4

notebooks: $(READY)
	$(BIN)/python -m pip install --quiet --editable ".[notebooks]"
	$(BIN)/jupyter lab notebooks

rerun-notebooks: $(READY)
	$(BIN)/python notebooks/run.py

# With ENWL=folder, the comparison on that public benchmark's files too.
benchmarks: $(READY)
	$(BIN)/python -m pip install --quiet --editable ".[benchmarks]"
	ENWL="$(ENWL)" $(BIN)/python benchmarks/run.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(LINKS) && mkdir -p $(LINKS)
	ln -s "$(CURDIR)"/pyomo_dist/* "$(CURDIR)/formulations" "$(CURDIR)/data" $(LINKS)
	cd $(LINKS)/.. && ../../$(BIN)/mypy --config-file ../../pyproject.toml -p pyomo_dist

clean:
	rm -rf .venv build dist *.egg-info

$(READY): setup.cfg
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
