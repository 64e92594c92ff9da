PYTHON ?= python3
BIN := .venv/bin
TORCH_BIN := .venv-torch/bin
INSTALL := -m pip install --quiet --disable-pip-version-check
PYTEST := -m pytest -q -n auto --maxprocesses 4 --dist loadfile
SLOW := studies examples released test_shipped.py test_manual.py linksim/execution/test_workers.py \
	detectors/circuits/native detectors/base/test_jit.py

.PHONY: run test test-quick test-vendors docs reference test-torch test-oldest lint benchmarks

run: .venv/base-installed
	$(BIN)/linksim run scenarios/quickstart.toml --out results/quickstart

test: .venv/dev-installed
	@.ci/system-packages
	$(BIN)/python $(PYTEST)

# Without extras, other programs, and the tests that start clusters or repeat studies.
test-quick: .venv/test-installed
	$(BIN)/python $(PYTEST) -m "not (needs or sionna)" $(addprefix --ignore=tests/,$(SLOW))

# Their pins conflict with each other and with some of our extras.
test-vendors:
	for provider in qiskit-aqt-provider qiskit-braket-provider "iqm-client[qiskit]"; do \
	  $(PYTHON) -m venv --clear .venv-vendor && .venv-vendor/bin/python $(INSTALL) -e ".[test]" "$$provider" && \
	  .venv-vendor/bin/python -m pytest -q tests/detectors/circuits/qiskit/test_vendors.py || exit; \
	done

# Sionna 2 and Sionna 1.2 are the same package, so they cannot share an environment.
test-torch: .venv-torch/installed
	$(TORCH_BIN)/python -m pytest -q $$(grep -rl 'mark\.sionna' tests --include='test_*.py') -m sionna

# Every package at the lower bound that pyproject.toml gives it.
test-oldest: .venv-oldest/installed
	@.ci/system-packages
	.venv-oldest/bin/python $(PYTEST)

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python .ci/import_circles.py

docs: .venv/docs-installed
	$(BIN)/sphinx-build -q --fail-on-warning -c docs . build/site
	@echo "Open build/site/index.html"

reference: .venv/base-installed
	$(BIN)/python docs/make_reference.py

benchmarks: .venv/dev-installed .venv-torch/installed .venv-peers/installed
	$(BIN)/python -m benchmarks

.venv/base-installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python $(INSTALL) -c constraints.txt -e .
	touch $@

.venv/test-installed .venv/docs-installed: .venv/%-installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python $(INSTALL) -c constraints.txt -e ".[$*]"
	touch $@ .venv/base-installed

.venv/dev-installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python $(INSTALL) -c constraints.txt -e ".[dev]"
	touch $@ .venv/base-installed .venv/test-installed .venv/docs-installed

# TensorFlow holds h5py below what Sionna 2 needs.
.venv-torch/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-torch
	grep -Ev '^(sionna|h5py)' constraints.txt > .venv-torch/constraints.txt
	$(TORCH_BIN)/python $(INSTALL) -c .venv-torch/constraints.txt -e ".[test]" torch==2.13.0 sionna-no-rt==2.2.0
	touch $@

.venv-oldest/installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-oldest
	$(PYTHON) .ci/lower_bounds.py > .venv-oldest/constraints.txt
	.venv-oldest/bin/python $(INSTALL) -c .venv-oldest/constraints.txt -e ".[dev]"
	touch $@

.venv-peers/installed:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python $(INSTALL) qsimcirq==0.22.1 qulacs==0.6.14 pennylane-lightning==0.45.0
	touch $@
