PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test lint benchmarks

install: .venv/with-formats

# Each stamp stands for one extra of pyproject.toml, installed beside the package.
.PRECIOUS: .venv/with-%
.venv/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

demo: install
	$(BIN)/gofdist run jobs/tolazamide.toml

# One more process than cores, since the cluster tests mostly wait.
test: .venv/with-test
	$(BIN)/pytest --numprocesses 3 --dist worksteal

lint: .venv/with-test .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/with-benchmarks
	for name in exact conditional fisher check study planning driver first_run reading prices; do $(BIN)/python benchmarks/$$name.py || exit; done
	for name in diagnosis dependence; do $(BIN)/python benchmarks/$$name.py speed || exit; done
