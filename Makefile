PYTHON ?= python3
BIN := .venv/bin
PACKAGES := aardvark-dns chromium debootstrap gcc git iproute2 iptables libc6-dev mininet \
	mosquitto netavark ngspice openssl podman runc tshark

.PHONY: demo test lint benchmark system-packages

demo: .venv/installed
	$(BIN)/vied demo

test: .venv/installed-dev system-packages
	$(BIN)/vied compile
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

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
	@dpkg -s $(PACKAGES) >/dev/null 2>&1 || .ci/system-packages $(PACKAGES)
