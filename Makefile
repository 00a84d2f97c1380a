PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# An editable install has no bytecode, and where Python may not write any, each start compiles vdev.
COMPILE := $(BIN)/python -m compileall -q vdev protocols shell
# protocols/ and shell/ install inside the package. With these links, editors and linters find them
# there too. git ignores the links, since a checkout on Windows could not hold them.
LINKS := vdev/protocols vdev/shell

.PHONY: install run test test-kernel lint docs bench fuzz mutants clean

install: $(VENV)/.runnable

# With nothing to read commands from, as in a background job, it only serves.
run: $(VENV)/.runnable
	@if [ -n "$(ARGS)" ] || [ -t 0 ] || [ -p /dev/stdin ] || [ -f /dev/stdin ]; \
	then exec $(BIN)/vdev $(ARGS); else exec $(BIN)/vdev serve; fi

test: $(VENV)/.installed
	$(BIN)/pytest -n auto --dist worksteal $(ARGS)

test-kernel: $(VENV)/.installed
	$(BIN)/python tests/kernel/boot.py $(ARGS)

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports --no-logo

docs: $(VENV)/.installed
	$(BIN)/python docs/generate.py

bench: $(VENV)/.installed
	@$(COMPILE)
	$(BIN)/python -m benchmarks $(ARGS)

PARSERS ?= protocol usbip ftrace capture assembler pattern shell board-file snapshot \
	oscilloscope logic2-terminal bus-pirate kingst dsview \
	sigrok-archive sigrok-session sigrok-text vcd level-table saleae beagle dump
SECONDS ?= 180
fuzz: $(VENV)/.installed
	$(BIN)/pip install --quiet --disable-pip-version-check atheris
	for name in $(PARSERS); do $(BIN)/python tests/fuzz.py $$name $(SECONDS) || exit; done

SEED ?= 1
MUTANTS ?= 300
mutants: $(VENV)/.installed
	$(BIN)/pip install --quiet --disable-pip-version-check cosmic-ray coverage
	$(BIN)/python tests/mutants.py $(SEED) $(MUTANTS)

clean:
	rm -rf $(VENV) $(LINKS) build dist *.egg-info .*_cache .hypothesis

$(LINKS):
	@ln -s ../$(@F) $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "vdev needs Python 3.11 or later: try make PYTHON=python3.11")'
	@$(PYTHON) -m venv $(VENV)

# Of the dependencies, Python compiles the few modules that a run imports sooner than pip does all.
$(VENV)/.runnable: pyproject.toml | $(BIN)/pip $(LINKS)
	@echo "Installing vdev into $(VENV) ..." >&2
	@$(BIN)/pip install --quiet --disable-pip-version-check --no-compile --editable '.[audio,plot]' >&2
	@$(COMPILE) >&2
	@touch $@

$(VENV)/.installed: pyproject.toml | $(BIN)/pip $(LINKS)
	@echo "Installing vdev, its linters and its test tools into $(VENV) ..." >&2
	@$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]' >&2
	@$(COMPILE) >&2
	@touch $@ $(VENV)/.runnable
