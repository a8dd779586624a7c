PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo quick test docs lint wheel-check install-all

demo: .venv/has-core
	$(BIN)/extremal run examples/oprisk.toml

quick: .venv/has-test
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

test: .venv/has-test
	$(BIN)/pytest -q -n 2 --dist worksteal

docs: .venv/has-docs
	rm -rf docs/reference docs/gallery output/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --builder html docs output/site

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check: .venv/has-core
	bash .ci/wheel-check

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

# One pass for CI, by uv, which takes a third of pip's time. Where uv cannot reach the index that pip
# is set to use, pip does it. Python compiles only the modules that are then used.
install-all: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python -e ".[docs,lint,test]" \
		|| $(BIN)/python -m pip install --quiet --no-compile -e ".[docs,lint,test]"
	touch .venv/has-core .venv/has-docs .venv/has-lint .venv/has-test

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@
