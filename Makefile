# Every target makes the environment that it needs. None but `test`, `soak`, `fuzz` and `bench`
# touches the system, and those only to install Debian's test peers where they are missing.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/pip --quiet --disable-pip-version-check
PYTEST := $(BIN)/pytest -n 4 --dist worksteal

.PHONY: demo test lint format fuzz soak bench install-check lock peers clean

demo: $(VENV)/.product
	$(BIN)/setwatt demo

test:
	$(MAKE) --no-print-directory --jobs 2 lint peers
	$(PYTEST)

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy
	$(BIN)/mypy --config-file board/mypy.ini

format: $(VENV)/.development
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

# The seeded property tests, with a hundred times the cases.
fuzz: $(VENV)/.development peers
	SETWATT_FUZZ=100 $(PYTEST) --timeout 0 -k property

soak: $(VENV)/.development peers
	PYTHONPATH=tests $(BIN)/python -m soak

bench: $(VENV)/.development peers
	PYTHONPATH=tests $(BIN)/python -m bench $(ONLY)

install-check: $(VENV)/.development
	scripts/check-install

peers:
	scripts/install-test-peers

lock: $(VENV)/.development
	$(PIP) install uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--extra dev pyproject.toml --output-file requirements/lock.txt

clean:
	rm -rf $(VENV) build dist setwatt-demo

$(VENV)/.product: pyproject.toml requirements/lock.txt
	$(PYTHON) -m venv $(VENV)
	$(PIP) install --constraint requirements/lock.txt --editable .
	touch $@

# pycose needs an older cbor2 than the product, and MicroPython's stubs shadow CPython's, so
# each has a folder of its own.
$(VENV)/.development: $(VENV)/.product requirements/pycose.txt requirements/stubs.txt
	$(PIP) install --requirement requirements/lock.txt
	$(PIP) install --no-deps --upgrade --target $(VENV)/pycose --requirement requirements/pycose.txt
	$(PIP) install --no-deps --upgrade --target $(VENV)/typings --requirement requirements/stubs.txt
	touch $@
