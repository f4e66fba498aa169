PYTHON ?= python3
ARCH ?= $(shell uname -m)
BIN := .venv/bin
BIOME := .ci/node_modules/.bin/biome
PIP := $(BIN)/python -m pip --disable-pip-version-check install --quiet

.PHONY: demo test lint benchmark docs lock bundle test-release test-arm test-image test-upgrade test-clone

demo: .venv/.runtime
	$(BIN)/farpoint demo $(ARGS)

test: .venv/.development
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

lint: .venv/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	@if command -v node >/dev/null && [ -x $(BIOME) ]; then $(BIOME) ci --error-on-warnings; \
	else echo 'SKIPPED: Biome, which checks the JavaScript. It needs Node, and `npm install --prefix .ci`.'; fi

benchmark: .venv/.development .venv-peers/.installed
	FARPOINT_WNTR_PYTHON=$(CURDIR)/.venv-peers/bin/python $(BIN)/python -m benchmarks $(ARGS)

docs: .venv/.runtime
	$(BIN)/python -m docs.generate

# An offline bundle in dist/, for ARCH=x86_64 or ARCH=aarch64.
bundle: $(if $(filter aarch64,$(ARCH)),debian-compiler) | $(BIN)/python
	$(BIN)/python -m deploy.bundle $(ARCH)

# The release checks, on Debian. docs/deployment.md says what each proves.
test-release: test-upgrade test-clone test-image test-arm
test-upgrade: debian-python .venv/.development
test-clone: debian-python .venv/.development
test-image: debian-python debian-buildah .venv/.development
test-arm: debian-python debian-compiler debian-emulator .venv/.development
test-upgrade test-clone test-image test-arm:
	FARPOINT_RELEASE_TESTS=1 $(BIN)/pytest --verbose --timeout 3600 tests/release/$(subst -,_,$@).py $(ARGS)

DEBIAN_python := git python3-venv
DEBIAN_buildah := buildah mmdebstrap
DEBIAN_compiler := $(if $(filter aarch64,$(shell uname -m)),gcc libc6-dev,gcc-aarch64-linux-gnu libc6-dev-arm64-cross)
DEBIAN_emulator := qemu-user-static
debian-%:
	deploy/debian-packages.sh $(DEBIAN_$*)

# Needs uv. The lock files hold names and versions only.
COMPILE := uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate
lock:
	$(COMPILE) pyproject.toml --output-file requirements.lock
	$(COMPILE) --group dev --constraint requirements.lock --output-file requirements-dev.lock

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Farpoint needs Python 3.11 or newer: run make with PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.runtime: requirements.lock pyproject.toml | $(BIN)/python
	$(PIP) --requirement requirements.lock
	$(PIP) --no-deps --editable .
	@touch $@

.venv/.development: requirements-dev.lock .venv/.runtime
	$(PIP) --requirement requirements-dev.lock
	@touch $@

.venv-peers/.installed: benchmarks/requirements-peers.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip --disable-pip-version-check install --quiet --requirement $<
	@touch $@
