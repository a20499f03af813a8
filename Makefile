# Each target does all of its own set-up. They need Python 3.11 or later, with its venv module.

VENV := .venv
BIN := $(VENV)/bin
PYTHON ?= $(shell for python in python3 python3.13 python3.12 python3.11; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$python && break; done)
INSTALL := $(BIN)/uv pip install --quiet --system-certs --compile-bytecode --python $(BIN)/python
TOOLS := VENV=$(VENV) sh infra/install-tools.sh
# More than the cores, since tests on Kafka mostly wait.
WORKERS ?= 4

LOWEST := $(VENV)/lowest
# Enough to use every library: the kernels, each reader, the command line, and agents on a real broker.
LOWEST_TESTS ?= tests/compiler tests/releases/test_models.py tests/detectors/paper/test_fit.py tests/topics \
	tests/shiftwatch tests/pipeline/recordings tests/pipeline/cli tests/pipeline/metrics \
	tests/pipeline/console/test_api.py tests/pipeline/delivery/test_posting.py tests/pipeline/demo \
	tests/pipeline/study tests/test_install.py
RESOLVE := $(BIN)/uv pip compile --quiet --system-certs --python $(BIN)/python --no-header --no-annotate

.PHONY: install demo alertmanager test test-lowest lint bench pins rules

install: $(VENV)/.installed

# With no Java and no Docker the demo still runs, in one process.
demo: install
	@docker info >/dev/null 2>&1 || $(TOOLS) java || true
	$(BIN)/shiftwatch demo $(ARGS)

# For the README's worked example: on loopback, with two teams, and with nothing kept from an earlier run.
alertmanager: install
	@$(TOOLS) alertmanager
	@rm -rf $(VENV)/alertmanager; PATH="$(VENV)/tools/bin:$$PATH"; \
		exec $$(command -v alertmanager || command -v prometheus-alertmanager) \
		--config.file=infra/prometheus/alertmanager-teams.yml --storage.path=$(VENV)/alertmanager \
		--web.listen-address=127.0.0.1:9093 --cluster.listen-address=

# A test whose outside program could not be installed is skipped, and named at the end.
test: $(VENV)/.installed-dev
	@$(TOOLS) java
	@$(TOOLS) javac chromium prometheus alertmanager compose apicurio || true
	OPENBLAS_NUM_THREADS=1 POLARS_MAX_THREADS=1 $(BIN)/pytest -n $(WORKERS) --dist loadfile -ra $(ARGS)

# The oldest libraries that pyproject.toml allows, in an environment of their own.
test-lowest: $(LOWEST)/.installed
	@VENV=$(LOWEST) sh infra/install-tools.sh java
	OPENBLAS_NUM_THREADS=1 POLARS_MAX_THREADS=1 \
		$(LOWEST)/bin/pytest -n $(WORKERS) --dist loadfile -ra $(LOWEST_TESTS) $(ARGS)

# The exact versions that go into the container image.
pins: | $(BIN)/uv
	$(RESOLVE) --upgrade --python-version 3.11 --python-platform linux --extra msk pyproject.toml -o infra/requirements.txt

# The Prometheus rules, wrapped for the Prometheus Operator.
rules:
	{ printf '%s\n' '# Made by `make rules` from infra/prometheus/rules.yml.' 'apiVersion: monitoring.coreos.com/v1' \
		'kind: PrometheusRule' 'metadata:' '  name: shiftwatch' 'spec:'; \
		sed -e '/^#/d' -e 's/^./  &/' infra/prometheus/rules.yml; } >infra/kubernetes/rules.yaml

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-dev
	@$(TOOLS) java
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/uv:
	@test -n "$(PYTHON)" || { echo "shiftwatch needs Python 3.11 or later. Install one, or pass PYTHON=PATH." >&2; exit 1; }
	@echo "Making $(VENV)..." >&2
	@test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV) || \
		{ echo "Python's venv module failed. On Debian and Ubuntu: sudo apt install python3-venv" >&2; exit 1; }
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check 'uv>=0.13,<0.14'

$(VENV)/.installed: pyproject.toml | $(BIN)/uv
	@echo "Installing shiftwatch into $(VENV)..." >&2
	@$(INSTALL) --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/uv
	@echo "Installing shiftwatch and its test tools into $(VENV)..." >&2
	@$(INSTALL) --editable '.[dev]'
	@touch $@ $(VENV)/.installed

$(LOWEST)/.installed: pyproject.toml | $(BIN)/uv
	@echo "Installing the oldest libraries into $(LOWEST)..." >&2
	@$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	@$(RESOLVE) --resolution lowest-direct pyproject.toml >$(LOWEST)/versions.txt
	@$(BIN)/uv pip install --quiet --system-certs --python $(LOWEST)/bin/python \
		--constraint $(LOWEST)/versions.txt --editable '.[test]'
	@touch $@
