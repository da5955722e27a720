# make TARGET [FIREDRAKE=2026.10] [PYTHON=python3.11]: see docs/installing.md.
FIREDRAKE ?= 2025.10
RELEASES := $(patsubst scripts/firedrake-%.txt,%,$(wildcard scripts/firedrake-*.txt))
ifeq ($(filter $(FIREDRAKE),$(RELEASES)),)
$(error FIREDRAKE is '$(FIREDRAKE)'. Choose one of: $(RELEASES))
endif
ENVIRONMENT := $(if $(filter 2025.10,$(FIREDRAKE)),.venv,.venv-$(FIREDRAKE))
BIN := $(ENVIRONMENT)/bin
export FIREDRAKE ENVIRONMENT
export OMP_NUM_THREADS := 1

.PHONY: demo test pytest test-long test-lowest test-openfoam firedrake lint docs

demo:
	@scripts/environment.sh demo
	$(BIN)/python examples/demo.py --out out/demo

firedrake:
	@scripts/environment.sh test
	@scripts/firedrake.sh

test: firedrake
	@$(MAKE) --no-print-directory --jobs 2 lint pytest

pytest:
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "not long"

test-long: firedrake
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m long

# The tests that need no Firedrake, with each dependency at its lower bound in pyproject.toml.
test-lowest: ENVIRONMENT := .venv-lowest
test-lowest:
	@scripts/lowest.sh
	PYTHONPATH=scripts $(ENVIRONMENT)/bin/pytest -p without_firedrake \
	    -o verbosity_assertions=2 $(PYTEST_ARGS)

test-openfoam:
	@scripts/environment.sh test
	@scripts/openfoam.sh
	$(BIN)/pytest tests/solvers/test_openfoam.py tests/test_docs.py -k "openfoam or rheometer"

docs:
	@scripts/environment.sh docs
	$(BIN)/mkdocs build --strict

# mypy and import-linter see the three source folders as they are laid out once installed.
lint:
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@layout=$$(mktemp -d) && trap 'rm -r "$$layout"' EXIT && \
	cp -r rheoexport "$$layout" && cp -r training adapters "$$layout/rheoexport" && cd "$$layout" && \
	"$(CURDIR)/$(BIN)/mypy" --config-file "$(CURDIR)/pyproject.toml" \
	    --cache-dir "$(CURDIR)/.mypy_cache" -p rheoexport && \
	"$(CURDIR)/$(BIN)/lint-imports" --config "$(CURDIR)/.importlinter" --no-cache
