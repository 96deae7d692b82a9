# Every target sets up what it needs in .venv. `make help` lists them.

PYTHON ?= $(shell for python in python3 python3.14 python3.13 python3.12 python3.11; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null \
	&& echo $$python && break; done)
VENV ?= .venv
# Many tests wait for Kafka, so more processes than cores pay.
JOBS ?= 3
# What builds and runs the image: docker or buildah.
ENGINE ?= $(if $(shell command -v buildah),buildah,docker)
IMAGE ?= matsketch
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile \
	--constraint constraints.txt
# Installing leaves bytecode to the first import, which must be allowed to keep it.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help demo test lint format kafka tools schema image image-test pins clean

help: ## list these targets
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/\1\t\2/p' Makefile

demo: $(VENV)/runtime.stamp ## run the whole pipeline on generated traffic; ARGS="--seconds 30"
	@$(BIN)/matsketch demo $(ARGS)

test: $(VENV)/dev.stamp $(VENV)/kernels.stamp ## run the tests; ARGS="tests/decode -k csv" chooses, JOBS=0 runs in one process
	$(BIN)/python -m pytest --numprocesses $(JOBS) --dist worksteal $(ARGS)

lint: $(VENV)/dev.stamp ## check style, types and the layers of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

format: $(VENV)/dev.stamp ## mend what ruff can
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

kafka: $(VENV)/dev.stamp ## run the tests' broker until interrupted
	@$(BIN)/python -m tests.support.broker

tools: $(VENV)/dev.stamp ## fetch Kafka with Maven; build helm and goflow2 with Go; fetch Kubernetes with micromamba
	$(BIN)/python -m tests.support.tools

schema: $(VENV)/dev.stamp ## bring the chart's values schema in line with the config's classes
	$(BIN)/python -m deploy.values_schema

image: ## build the image; ARGS="--build-arg EXTRAS=arrow"
	$(ENGINE) build --tag $(IMAGE) $(ARGS) .

image-test: image $(VENV)/dev.stamp ## run a worker and the merger from the image, against real Kafka
	TEST_REQUIRE_TOOLS=1 TEST_ENGINE=$(ENGINE) TEST_IMAGE=$(IMAGE) \
		$(BIN)/python -m pytest tests/deploy/image_check.py

pins: $(VENV)/dev.stamp ## bring constraints.txt in line with pyproject.toml; ARGS=--upgrade
	$(BIN)/uv pip compile pyproject.toml --quiet --all-extras --universal --python-version 3.11 \
		--no-annotate --custom-compile-command "make pins" --output-file constraints.txt $(ARGS)

clean: ## remove the environment and every cache in the checkout
	rm -rf $(VENV) .hypothesis .mypy_cache .pytest_cache .ruff_cache build dist
	find . -name __pycache__ -prune -exec rm -rf {} +

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "Python 3.11 or later is needed: set PYTHON to one." >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/runtime.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing matsketch into $(VENV) ..." >&2
	@$(INSTALL) --editable .
	@touch $@

$(VENV)/dev.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing matsketch and its test tools into $(VENV) ..." >&2
	@$(INSTALL) --editable '.[dev]'
	@touch $@ $(VENV)/runtime.stamp

# Compiled once here, or every process of the tests would compile the same kernels at once.
$(VENV)/kernels.stamp: $(VENV)/dev.stamp
	@echo "Compiling kernels ..." >&2
	@$(BIN)/python deploy/image/compile_kernels.py
	@touch $@
