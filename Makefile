# Every target sets up what it needs, in .venv. Only Python 3.11+ and a C++ compiler are assumed.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
NATIVE := $(wildcard pdb/ground/kernel/*pp pdb/ground/kernel/*/*pp pdb/load/text/sniffer/*pp)

.PHONY: demo test fuzz test-spark test-oldest sanitize sanitize-threads wheel lint bench clean

demo: $(VENV)/.probdb
	$(BIN)/probdb --demo

test: $(VENV)/.extra-test
	$(BIN)/python -m pytest -q -n auto

# Random queries against possible worlds: `make fuzz SECONDS=3600 SEED=0`.
SECONDS ?= 600
SEED ?= $(shell date +%s)
fuzz: $(VENV)/.extra-test
	PYTHONPATH=tests $(BIN)/python -m fuzz $(SECONDS) $(SEED)

# Spark needs Java 17 or 21. Where there is none, Debian's or Ubuntu's is installed.
AS_ROOT := $(if $(filter 0,$(shell id -u)),,sudo)
test-spark: $(VENV)/.extra-test $(VENV)/.extra-spark
	@test -n "$$JAVA_HOME" || command -v java >/dev/null || \
		{ $(AS_ROOT) apt-get update -q && $(AS_ROOT) apt-get install -qy default-jre-headless; }
	$(BIN)/python -m pytest -q tests/spark

# A copy of the package is built with assertions, and with sanitizers. Python is not built with
# them, so their library is loaded first. These targets need Linux and GCC.
KERNEL_TESTS := tests/*/test_kernel_*.py tests/ground/test_aggregates.py \
	tests/ground/test_recursion.py tests/circuits/test_model.py
define sanitized
	$(BIN)/python -m pip install --quiet pybind11 setuptools
	flags='-fsanitize=$(1) -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS -UNDEBUG'; \
		CFLAGS=$$flags CXXFLAGS=$$flags LDFLAGS=$$flags \
		$(BIN)/python setup.py --quiet build --build-base build/$(2) --build-lib build/$(2)/lib
	LD_PRELOAD="$$($(CXX) -print-file-name=lib$(2).so) $$($(CXX) -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 TSAN_OPTIONS=ignore_noninstrumented_modules=1 \
		PYTHONPATH=build/$(2)/lib $(BIN)/python -m pytest -q -s $(KERNEL_TESTS) $(3)
endef
comma := ,

sanitize: $(VENV)/.extra-test
	$(call sanitized,address$(comma)undefined,asan,tests/load/test_sniffing.py tests/load/test_normal_form.py)

sanitize-threads: $(VENV)/.extra-test
	$(call sanitized,thread,tsan)

# For this machine's Python. auditwheel tags it with the oldest Linux that it runs on.
wheel: | $(BIN)/python
	$(BIN)/python -m pip install --quiet build auditwheel patchelf
	rm -rf build/wheel
	$(BIN)/pyproject-build --outdir build/wheel
	PATH="$(abspath $(BIN)):$$PATH" auditwheel repair --strip --wheel-dir dist build/wheel/*.whl

# Each `>=` of the package's own dependencies becomes `==`, in an environment apart.
test-oldest:
	mkdir -p build
	sed -n '/^dependencies/,/^]/s/^ *"\([^>]*\)>=\([^",]*\).*/\1==\2/p' pyproject.toml > build/oldest.txt
	PIP_CONSTRAINT=build/oldest.txt $(MAKE) test VENV=.venv-oldest

bench: $(VENV)/.extra-bench
	$(BIN)/python -m compileall -q pdb
	$(BIN)/python benchmarks/run.py $(SECTIONS)

# mypy takes a package's name from its folder, so it reads `pdb` through a link called `probdb`.
lint: $(VENV)/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typed && ln -sfn ../../pdb build/typed/probdb
	cd build/typed && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml -p probdb

clean:
	rm -rf $(VENV) .venv-oldest build dist *.egg-info pdb/ground/*.so pdb/load/text/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.probdb: pyproject.toml setup.py $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.extra-%: pyproject.toml setup.py $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@ $(VENV)/.probdb
