PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint fuzz study

demo: .venv/installed
	@$(BIN)/leadline demo $(ARGS)

# Many tests wait on sockets, so four workers gain even on two cores.
test: .venv/installed-test
	$(BIN)/pytest -n 4 --dist worksteal -m "not slow" $(ARGS)

lint: .venv/installed-test .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

fuzz: .venv/installed-fuzz
	$(BIN)/python -m fuzz $(ARGS)

# arlpy asks for NumPy 1, which we cannot use, and its MUSIC runs without.
study: .venv/installed-bench
	$(BIN)/pip install --quiet --no-deps arlpy==1.9.3
	$(BIN)/python -m benchmarks.study $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Leadline needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@ .venv/installed
