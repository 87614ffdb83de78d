PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: run test test-slurm bench

run: .venv/.base
	$(BIN)/snakemake --cores $(CORES)

test: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/snakefmt --check Snakefile workflow/rules
	$(BIN)/mypy
	$(BIN)/python -m compileall -q src
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadgroup

test-slurm: .venv/.test .venv/.slurm
	$(BIN)/pytest -m slurm tests/test_slurm.py

bench: .venv/.bench
	$(BIN)/python benchmarks/alternatives.py

.venv/.base: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	touch $@

.venv/.test: .venv/.base
	$(INSTALL) --editable '.[grids,optimize,pypsa,test]'
	touch $@

.venv/.slurm .venv/.bench: .venv/.%: .venv/.base
	$(INSTALL) --only-binary heyoka --editable '.[$*]'
	touch $@
