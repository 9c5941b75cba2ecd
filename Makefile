PYTHON ?= python3
VENV ?= .venv
OLDEST ?= .venv-oldest
BIN := $(VENV)/bin
BUILD_INPUTS := CMakeLists.txt package.xml pyproject.toml setup.py cmake msg srv
# The install is editable, so only these can make it stale. A checksum also notices a deletion.
CHECKSUM = { pwd; find $(BUILD_INPUTS) -type f | LC_ALL=C sort | xargs cksum; } | cksum
# Tests of nodes often wait, so one more worker than cores keeps all of them busy.
WORKERS ?= $(shell $(PYTHON) -c "import os; print(min(os.cpu_count() + 1, 8))")
PYTEST = $(BIN)/python -m pytest --numprocesses=$(WORKERS) --dist=worksteal

.PHONY: demo test pytest coverage oldest lint hooks install install-dev

demo: install
	$(BIN)/massloc demo

test: lint pytest

pytest: install-dev
	$(PYTEST) -rs --durations=10 $(TESTS)

coverage: $(VENV)/.extras
	$(PYTEST) --cov --cov-report=term --cov-report=html $(TESTS)

# Without ROS, so the nodes' tests skip. These libraries have no wheels for a later Python.
oldest: $(OLDEST)/.tools
	PYTHONPATH="$(CURDIR)" $(OLDEST)/bin/python -m pytest --numprocesses=$(WORKERS) $(TESTS)

$(OLDEST)/.tools: requirements-oldest.txt
	python3.10 -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python -m pip install --quiet --requirement $<
	@touch $@

lint: install-dev
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy massloc_ros benchmark

hooks: $(VENV)/.extras
	$(BIN)/pre-commit install

install: $(BIN)/python
	@if [ "$$($(CHECKSUM))" != "$$(cat $(VENV)/.built 2>/dev/null)" ]; then \
		echo "Building the messages; this takes a minute or two"; \
		$(BIN)/python -m pip install --quiet $(INSTALL_FLAGS) --editable . \
			&& $(CHECKSUM) > $(VENV)/.built; \
	fi
	@rm -rf $(VENV)/share/massloc_ros/launch $(VENV)/share/massloc_ros/config
	@mkdir -p $(VENV)/share/massloc_ros && cp -R launch config $(VENV)/share/massloc_ros

install-dev: install $(VENV)/.tools

$(VENV)/.tools: requirements-dev.txt | install
	$(BIN)/python -m pip install --quiet --requirement $<
	@touch $@

$(VENV)/.extras: requirements-extras.txt | install-dev
	$(BIN)/python -m pip install --quiet --requirement $<
	@touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
