PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --constraint constraints.txt
# pip would compile on one core, and each package's tests too. A few files are not valid Python.
COMPILE := $(BIN)/python -m compileall -qq -j0 -x '/tests/' .venv/lib

FLOORS := $(BIN)/uv pip install --quiet --python .venv/floors
OF_EXTRAS := $(wildcard $(patsubst %,tests/test_%.py,grid_* fleet* convex cuts horizon prices pypsa \
	schedule_faults unit_schedules))

.PHONY: run test test-slow test-floors test-slurm bench bench-grids bench-pipeline bench-scheduling bench-study

run: .venv/.base
	$(BIN)/snakemake --cores $(CORES)

test: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/snakefmt --check Snakefile workflow/rules
	$(BIN)/mypy
	$(BIN)/python -m compileall -q src
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadgroup

test-slow: .venv/.test
	$(BIN)/pytest -m slow --numprocesses auto --maxprocesses 4 --dist loadgroup

# The tests on the oldest versions that pyproject.toml allows. The other extras need newer NumPy
# and pandas than freqbound does, so they come second.
test-floors: .venv/.test
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/floors
	$(FLOORS) --resolution lowest-direct --requirements pyproject.toml --extra optimize
	$(FLOORS) --editable '.[test]' pip
	.venv/floors/bin/pytest --numprocesses auto --dist loadgroup $(addprefix --ignore=,$(OF_EXTRAS))
	$(FLOORS) --resolution lowest-direct --requirements pyproject.toml --extra grids --extra pypsa
	.venv/floors/bin/pytest --numprocesses auto --dist loadgroup $(OF_EXTRAS)

test-slurm: .venv/.test .venv/.slurm
	$(BIN)/pytest -m slurm tests/test_slurm.py

bench: .venv/.bench
	$(BIN)/python benchmarks/alternatives.py

bench-pipeline: .venv/.base
	$(BIN)/python benchmarks/pipeline.py

bench-grids: .venv/.test
	$(BIN)/python benchmarks/grids.py $(GRIDS)

bench-scheduling: .venv/.test
	$(BIN)/python benchmarks/scheduling.py compare

bench-study: .venv/.test
	$(BIN)/python benchmarks/study.py

.venv/.base: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	-$(COMPILE)
	touch $@

.venv/.test: .venv/.base
	$(INSTALL) --editable '.[grids,optimize,pypsa,test]'
	-$(COMPILE)
	touch $@

.venv/.slurm .venv/.bench: .venv/.%: .venv/.base
	$(INSTALL) --only-binary heyoka --editable '.[$*]'
	-$(COMPILE)
	touch $@
