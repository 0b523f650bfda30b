PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check
STUBS := $(shell find sketchd -name '*.pyi')
COMPILED := $(STUBS:.pyi=.py) $(shell find sketchd -name '*.pxd' -o -name '*.h') \
	$(shell grep -rl --include='*.py' '^. cython:' sketchd)

SECONDS ?= 60

.PHONY: run demo build wheels test-wheel time-wheel test fuzz lint docs clean

run: build
	$(BIN)/sketchd serve $(ARGS)

demo: build .venv/.ui
	$(BIN)/sketchd demo $(ARGS)

build: .venv/.built

wheels:
	PYTHON=$(PYTHON) scripts/build-wheel

test-wheel: build .venv/.test
	scripts/test-wheel $(ARGS)

time-wheel: build
	scripts/test-wheel --speed

test: build .venv/.test
	$(BIN)/pytest -q -n auto --maxprocesses 4 $(ARGS)

# Python itself is not built with the sanitizers, so their runtime has to be loaded ahead of it.
fuzz: .venv/.test
	SKETCHD_SANITIZE=1 $(BIN)/python setup.py --quiet build --build-base build/fuzz \
		--build-lib build/fuzz/lib
	LD_PRELOAD=$$($(CC) -print-file-name=libasan.so) PYTHONMALLOC=malloc PYTHONPATH=build/fuzz/lib:. \
		ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1:hard_rss_limit_mb=3000 \
		UBSAN_OPTIONS=print_stacktrace=1 \
		$(BIN)/python -P -m tests.fuzz --sanitized --seconds $(SECONDS) $(SEED:%=--seed %) $(ARGS)

lint: build .venv/.test .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/stubtest --concise --mypy-config-file pyproject.toml --allowlist tests/stubtest_allowlist.txt \
		$(subst /,.,$(STUBS:.pyi=))
	$(BIN)/lint-imports

docs: build
	$(BIN)/python -m sketchd.commands.reference > docs/commands.md

clean:
	rm -rf .venv build dist *.egg-info client/build client/*.egg-info
	find sketchd -name '*.so' -delete

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(PIP) install 'setuptools>=77' 'Cython>=3.1'
	@echo "Compiling sketchd; the first time takes a minute or two."
	$(PIP) install --no-build-isolation --editable .
	@# Type checkers cannot follow the editable install's import hook, but they do read plain paths.
	@printf '%s\n' "$(CURDIR)" "$(CURDIR)/client" "$(CURDIR)/bench" > \
		"$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')/sketchd-sources.pth"
	@touch $@

.venv/.built: .venv/.installed setup.py $(COMPILED)
	$(BIN)/python setup.py --quiet build_ext --inplace
	@# As pip would. Where Python may not write these itself, every start would compile them.
	@$(BIN)/python -m compileall -q sketchd client/sketchd_client
	@touch $@

.venv/.test .venv/.lint .venv/.ui: .venv/.%: .venv/.installed
	$(PIP) install --no-build-isolation --editable '.[$*]'
	@touch $@
