PYTHON ?= python3
BIN := .venv/bin
export OMP_NUM_THREADS := 1

.PHONY: demo test firedrake lint

demo:
	@PYTHON=$(PYTHON) scripts/environment.sh demo
	$(BIN)/python examples/demo.py --out out/demo

firedrake:
	@PYTHON=$(PYTHON) scripts/environment.sh test
	@scripts/firedrake.sh

test: firedrake
	@$(MAKE) --no-print-directory lint
	$(BIN)/pytest --numprocesses 2 --dist worksteal

# mypy sees the three source folders as they are laid out once installed.
lint:
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@layout=$$(mktemp -d) && trap 'rm -r "$$layout"' EXIT && \
	cp -r rheoexport "$$layout" && cp -r training adapters "$$layout/rheoexport" && cd "$$layout" && \
	"$(CURDIR)/$(BIN)/mypy" --config-file "$(CURDIR)/pyproject.toml" \
	    --cache-dir "$(CURDIR)/.mypy_cache" -p rheoexport
