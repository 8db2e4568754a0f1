TARGET := $(or $(CARGO_TARGET_DIR),target)
MMGSIM := $(TARGET)/release/mmgsim
## One cargo profile serves the tests, the archive and the wheel, so that nothing is compiled twice. `dev` adds assertions.
PROFILE ?= release
BUILT := $(TARGET)/$(patsubst dev,debug,$(PROFILE))/mmgsim
PYTHON_FILES = $(shell git ls-files '*.py')

.PHONY: build demo test test-browser test-python published lint bench dist wheel release

build:
	@scripts/setup build
	cargo build --release --locked

## Compares central, negotiated and independent control on the winter example.
demo: build
	test -f demo/study.toml || $(MMGSIM) init demo
	$(MMGSIM) compare demo/study.toml --out demo/results

test: .venv/agent
	@scripts/setup build namespaces
	cargo test --profile $(PROFILE) --locked

## Opens real reports in headless Chromium.
test-browser:
	@scripts/setup build browser
	cargo build --profile $(PROFILE) --locked
	cd tests/browser && npm ci && MMGSIM=$(abspath $(BUILT)) npm test

## Tests the wheel from a clean environment, with the manual's examples, the environments and HELICS.
test-python: wheel
	scripts/test-wheel dist/mmgsim-*.whl $(FLAGS)

## Checks the figures of docs/published-systems.md. FLAGS=--write rewrites them.
published: .venv/bin/python
	@scripts/setup build
	cargo build --profile $(PROFILE) --locked
	.venv/bin/python bench/published.py $(BUILT) $(FLAGS)

lint: .venv/lint
	@scripts/setup build
	cargo fmt --check
	cargo clippy --all-targets -- -D warnings
	.venv/bin/ruff check $(PYTHON_FILES)
	.venv/bin/ruff format --check $(PYTHON_FILES)
	.venv/bin/mypy

## For example: make bench SUITES="small flows"
bench: .venv/bench
	@scripts/setup build
	cargo build --release --locked --bins --examples
	.venv/bin/python bench/run.py --binary $(MMGSIM) $(SUITES)

## An archive that needs nothing from this checkout.
dist:
	@scripts/setup build
	cargo build --profile $(PROFILE) --locked
	scripts/dist $(BUILT)

## The Python package, with the command in it.
wheel: .venv/wheel
	@scripts/setup build
	rm -f dist/mmgsim-*.whl
	.venv/bin/maturin build --profile $(PROFILE) --out dist

## The archive and the wheel as they are published: for glibc 2.28 and later, and tested. It is a build of its own.
release: .venv/wheel .venv/release
	@scripts/setup build
	PROFILE=$(PROFILE) scripts/release

.venv/bin/python:
	@scripts/setup python
	python3 -m venv .venv

.venv/agent: examples/python-agent/requirements.txt
.venv/bench: bench/requirements.txt
.venv/lint: .ci/requirements.txt
.venv/wheel: python/requirements.txt
.venv/release: scripts/release-requirements.txt
.venv/agent .venv/bench .venv/lint .venv/wheel .venv/release: | .venv/bin/python
	.venv/bin/pip install --quiet --disable-pip-version-check -r $<
	@touch $@
