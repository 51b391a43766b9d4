# Each target makes a virtual environment, and builds what it needs. See docs/contributing.md.

PYTHON ?= python3
SOURCES := pyproject.toml meson.build meson.options \
	$(shell find src -type f -not -path '*/__pycache__/*')
JOBS ?= 2
NUMERICS := tests/kernels tests/expression tests/models tests/results tests/hardening/test_shapes.py
WHEEL := build/wheel/.built

# VENV=.venv-ci gives all targets one environment, with every extra.
venv = $(or $(VENV),.venv-$(1))
extras = $(if $(filter demo,$(1)),,[all$(COMMA)$(if $(filter ci,$(1)),$(CI_EXTRAS),$(1))])
CI_EXTRAS := test,lint
COMMA := ,

.PHONY: demo test lint race bench clean
.PHONY: test-oldest test-bounds test-sanitizers test-clang aarch64
.SECONDARY:

demo: $(call venv,demo)/.installed
	@$(call venv,demo)/bin/python examples/demo.py

# The best instruction set gets every test, and the others those of the numerics.
test: $(call venv,test)/.installed
	$(call venv,test)/bin/python -m pytest -q -n $(JOBS)
	@for simd in $$($(call venv,test)/bin/python -c \
		'from fastfit._kernels.cpu import supported; print(*supported()[1:])'); do \
		echo "Testing with FASTFIT_SIMD=$$simd"; \
		FASTFIT_SIMD=$$simd $(call venv,test)/bin/python -m pytest -q -n $(JOBS) $(NUMERICS) || exit 1; \
	done

# Matplotlib 3.9 uses names that pyparsing 3.3 deprecates, and warnings fail the tests.
test-oldest: $(WHEEL)
	$(PYTHON) -m venv --clear .venv-oldest
	.venv-oldest/bin/python -m pip install --quiet uv
	echo "pyparsing<3.3" | .venv-oldest/bin/uv pip install --quiet --python .venv-oldest/bin/python \
		--resolution lowest-direct --only-binary :all: -c - -r pyproject.toml --extra all --extra test
	.venv-oldest/bin/python -m pip install --quiet --no-deps $(<D)/*.whl
	.venv-oldest/bin/python -m pytest -q -n $(JOBS) $(TESTS)

lint: $(call venv,lint)/.installed
	$(call venv,lint)/bin/ruff check .
	$(call venv,lint)/bin/ruff format --check .
	PATH="$(CURDIR)/$(call venv,lint)/bin:$$PATH" cython-lint \
		$$(find . -path './.*' -prune -o -name '*.pyx' -print -o -name '*.pxd' -print)
	$(call venv,lint)/bin/mypy

race: $(call venv,bench)/.installed
	$(call venv,bench)/bin/python -m benchmarks.race

bench: $(call venv,bench)/.installed
	$(call venv,bench)/bin/asv machine --yes
	$(call venv,bench)/bin/asv run --python=same

$(WHEEL): $(SOURCES)
	@echo "Building fastfit, which takes a few minutes."
	rm -rf $(@D)
	$(PYTHON) -m venv .venv-build
	.venv-build/bin/python -m pip wheel --quiet --no-deps --wheel-dir $(@D) .
	touch $@

.venv-%/.installed: $(WHEEL)
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --no-deps --force-reinstall $(<D)/*.whl
	$(@D)/bin/python -m pip install --quiet "$$(echo $(<D)/*.whl)$(call extras,$*)"
	touch $@

# The other builds share one environment. Each has a folder in build/, and is incremental.

SIMD ?= native
test-bounds test-sanitizers: OPTIMIZE ?= 1
test-clang aarch64: OPTIMIZE ?= 3
TOOLS := .venv-tools/.ready
IN_TOOLS := PATH="$(CURDIR)/.venv-tools/bin:$$PATH"

# Given the environment of the build, and meson's options.
other_build = $(IN_TOOLS) $(1) python -m pip install --quiet --no-deps --no-build-isolation \
	--upgrade --target build/$@/site -Cbuild-dir=build/$@/meson-$(SIMD) -Ccompile-args=-j$(JOBS) \
	$(addprefix -Csetup-args=-D,simd=$(SIMD) optimization=$(OPTIMIZE) $(2)) .
# Given the environment of the tests, and pytest's arguments.
other_tests = $(IN_TOOLS) PYTHONPATH="$(CURDIR)/build/$@/site" $(1) python -m pytest -q -n $(JOBS) $(2)

# Python is not instrumented, so the runtime must be loaded first. Fresh memory reads as NaN.
SANITIZED = \
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so.6)" \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1:malloc_fill_byte=255:max_malloc_fill_size=4194304 \
	UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1

test-bounds: $(TOOLS)
	$(call other_build,,bounds_check=true)
	$(call other_tests,,$(TESTS))

# The sanitizers' own memory would spoil the tests that measure or limit it.
test-sanitizers: $(TOOLS)
	$(call other_build,CC=gcc CFLAGS="-g1 -fsanitize=float-cast-overflow",\
		b_sanitize=address$(COMMA)undefined)
	$(call other_tests,$(SANITIZED),--capture=sys -k "not memory" $(TESTS))

test-clang: $(TOOLS)
	$(call other_build,CC=clang)
	$(call other_tests,,$(or $(TESTS),$(NUMERICS)))

# This machine's Python headers serve, since both are 64-bit and little-endian. Debian's look for
# their configuration under the target's name.
aarch64: $(TOOLS)
	mkdir -p build/$@/include
	ln -sfn /usr/include/$$(cc -dumpmachine) build/$@/include/aarch64-linux-gnu
	$(IN_TOOLS) meson setup --reconfigure --cross-file tools/aarch64.ini build/$@/meson \
		-Doptimization=$(OPTIMIZE) "-Dc_args=['-idirafter', '$(CURDIR)/build/$@/include']"
	$(IN_TOOLS) meson compile -j $(JOBS) -C build/$@/meson

$(TOOLS): pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python tools/requirements.py all test > $(@D)/requirements.txt
	$(@D)/bin/python -m pip install --quiet ninja -r $(@D)/requirements.txt
	touch $@

clean:
	rm -rf build .venv-*
