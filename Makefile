PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test test-kernel lint docs bench fuzz clean

# With nothing to read commands from, as in a background job, it only serves.
run: $(VENV)/.installed
	@if [ -n "$(ARGS)" ] || [ -t 0 ] || [ -p /dev/stdin ] || [ -f /dev/stdin ]; \
	then exec $(BIN)/vdev $(ARGS); else exec $(BIN)/vdev serve; fi

test: $(VENV)/.installed
	$(BIN)/pytest -n auto $(ARGS)

test-kernel: $(VENV)/.installed
	$(BIN)/python tests/kernel/boot.py $(ARGS)

# mypy and import-linter need the installed shape, with protocols/ and shell/ inside vdev/.
lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@tree=$$(mktemp -d) && trap 'rm -rf "$$tree"' EXIT && set -x && \
	cp -R vdev benchmarks docs/generate.py pyproject.toml "$$tree" && cp -R protocols shell "$$tree/vdev" && cd "$$tree" && \
	"$(abspath $(BIN))/mypy" --strict --cache-dir "$(CURDIR)/.mypy_cache" -p vdev -p benchmarks -m generate && \
	"$(abspath $(BIN))/lint-imports" --no-cache --no-logo

docs: $(VENV)/.installed
	$(BIN)/python docs/generate.py

bench: $(VENV)/.installed
	$(BIN)/python -m benchmarks $(ARGS)

PARSERS ?= protocol usbip ftrace capture assembler shell board-file snapshot
SECONDS ?= 180
fuzz: $(VENV)/.installed
	$(BIN)/pip install --quiet --disable-pip-version-check atheris
	for name in $(PARSERS); do $(BIN)/python tests/fuzz.py $$name $(SECONDS) || exit; done

clean:
	rm -rf $(VENV) build dist *.egg-info .mypy_cache .pytest_cache .ruff_cache .hypothesis

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "vdev needs Python 3.11 or later: try make PYTHON=python3.11")'
	@echo "Installing into $(VENV) ..." >&2
	@$(PYTHON) -m venv $(VENV)
	@$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]' >&2
	@touch $@
