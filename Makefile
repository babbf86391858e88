PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Three workers keep two cores busy, because many tests wait for other processes.
PYTEST := -m pytest -q -n 3 --dist loadgroup --no-loadscope-reorder
SUBJECTS ?= 1,3,4,5,7,9,11,13,15,17,19,21,23

.PHONY: demo test test-all test-windows coverage lint benchmarks schemas builtin

demo: $(VENV)/with-demo
	$(BIN)/rolandic demo $(ARGS)

test: $(VENV)/with-test
	$(BIN)/python $(PYTEST) -m "not slow" $(ARGS)

test-all: $(VENV)/with-test
	$(BIN)/python $(PYTEST) $(ARGS)

coverage: $(VENV)/with-test
	$(BIN)/coverage erase
	$(BIN)/coverage run $(PYTEST) $(ARGS)
	$(BIN)/coverage combine --quiet
	$(BIN)/coverage report

test-windows: $(VENV)/with-test
	$(BIN)/python -m tests.windows.install
	$(BIN)/python -m pytest -q tests/windows --no-skips --timeout 900 $(ARGS)

lint: $(VENV)/with-lint node_modules
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile
	npm run --silent lint

benchmarks: $(VENV)/with-test
	$(BIN)/python -m benchmarks $(ARGS)

builtin: $(VENV)/with-demo
	$(BIN)/rolandic train --dataset physionet --subjects $(SUBJECTS) --runs 3,4,7,8,11,12 \
		--config rolandic/decoder/builtin.toml -o rolandic/decoder/builtin.rolandic $(ARGS)

schemas: $(VENV)/with-demo
	for kind in prediction trial command status signal ask prompt answer forward pause wearer steer; do \
		$(BIN)/rolandic schema $$kind > docs/schemas/$$kind.json; done

node_modules: package.json
	npm install --silent --no-audit --no-fund
	touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-demo: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/with-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
