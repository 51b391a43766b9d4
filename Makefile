# Each target makes its own virtual environment and installs the package there from a wheel.

PYTHON ?= python3
SOURCES := pyproject.toml meson.build meson.options \
	$(shell find src -type f -not -path '*/__pycache__/*')
JOBS ?= 2
NUMERICS := tests/kernels tests/expression tests/models tests/results
WHEEL := build/wheel/.built

# VENV=.venv-ci gives all targets one environment, with every extra.
venv = $(or $(VENV),.venv-$(1))
extras = $(if $(filter demo,$(1)),,[all$(COMMA)$(if $(filter ci,$(1)),$(CI_EXTRAS),$(1))])
CI_EXTRAS := test,lint
COMMA := ,

.PHONY: demo test lint race bench clean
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

clean:
	rm -rf build .venv-*
