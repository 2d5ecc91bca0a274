PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
STUBS ?= .
MARKS ?= not slow

.PHONY: install demo test test-all lint types docs stubs check-stubs constraints

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: install
	$(BIN)/crashworthy demo

# The tests start hundreds of processes. Each would compile the source anew where Python may not cache it, and
# the threads of the workers' linear algebra would wait on each other. A third worker uses the time that tests wait.
test: install
	$(BIN)/python -m compileall -q api cli crashworthy registry services training
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist loadfile -m "$(MARKS)"

test-all:
	$(MAKE) test MARKS=

lint: install types check-stubs docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/buf lint proto
	$(BIN)/buf breaking proto --against proto/released.binpb

types: install
	$(BIN)/mypy

docs: install
	$(BIN)/mkdocs build

stubs: install
	$(BIN)/python -m grpc_tools.protoc --proto_path=proto --plugin=$(BIN)/protoc-gen-mypy \
		--python_out=$(STUBS) --grpc_python_out=$(STUBS) --mypy_out=quiet:$(STUBS) proto/crashworthy/v1/*.proto

check-stubs: install
	fresh=$$(mktemp -d) && trap 'rm -r $$fresh' EXIT && $(MAKE) --silent stubs STUBS=$$fresh && \
		diff -r --exclude='__*' $$fresh/crashworthy/v1 crashworthy/v1

constraints:
	$(BIN)/uv pip compile --quiet --python $(BIN)/python --no-header --no-annotate --all-extras pyproject.toml --output-file constraints.txt
