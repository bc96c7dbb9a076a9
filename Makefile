PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint benchmark system-packages

demo: .venv/installed
	$(BIN)/vied demo

test: .venv/installed-dev system-packages
	$(BIN)/pytest

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/installed-dev system-packages
	$(BIN)/python -m benchmarks

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || .ci/system-packages python3-venv
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[all,dev]'
	@touch $@

system-packages:
	@for tool in tshark ip git ngspice; do command -v $$tool >/dev/null || \
		{ .ci/system-packages tshark iproute2 git ngspice; break; }; done
