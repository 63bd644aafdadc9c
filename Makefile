PYTHON ?= python3
BIN := .venv/bin
FIGURES := $(wildcard scenarios/figure_*.py)

.PHONY: demo test crosscheck lint docs figures bench install-check

demo: .venv/has-core
	$(BIN)/misolink compare --schemes sbf,amat,vmat,samat,digital --snr 0:5:40 --workers 2 \
		--out out/demo.h5 --plot out/demo.png --force

# The tests start many processes, which should not each compile the source.
test: .venv/has-test
	$(BIN)/python -m compileall -q framework schemes
	$(BIN)/pytest -q -n 2 --dist loadfile

# For its flags, run: make crosscheck FLAGS=--help
crosscheck: .venv/has-test
	PYTHONPATH=tests $(BIN)/python -m crosscheck $(FLAGS)

lint: .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/has-docs
	$(BIN)/python docs/site/build.py

figures: .venv/has-core
	set -e; for script in $(FIGURES); do echo $$script; $(BIN)/python $$script; done

bench: .venv/has-test
	$(BIN)/python tests/benchmarks/speed.py
	$(BIN)/python tests/benchmarks/scale.py
	$(BIN)/python tests/benchmarks/memory.py
	$(BIN)/python tests/benchmarks/designs.py
	$(BIN)/python tests/benchmarks/zero_forcing.py
	$(BIN)/python tests/benchmarks/large_arrays.py
	$(BIN)/python tests/benchmarks/wmmse.py
	$(BIN)/python tests/benchmarks/coded.py
	$(BIN)/python tests/benchmarks/studies.py

install-check:
	bash tests/install_check.sh

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/has-core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
