# Each target first builds .venv if it is missing or older than the files that describe it.
# It holds conda-forge's DOLFINx; `make DOLFINX_BUILD=wheel` takes the community wheel instead.

BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
INSTALLED := .venv/installed$(DOLFINX_BUILD:%=-%)
PYTEST_FLAGS ?= -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo setup test test-long lint docs bench bench-quick bench-speed

demo: setup
	$(BIN)/inverse-fem run eit-tank --out results/demo --overwrite

setup: $(INSTALLED)

test: setup
	$(BIN)/python -m pytest $(PYTEST_FLAGS)

# GENERATED_COUNT drawn models, and as many linear problems, from the seed GENERATED_SEED on.
test-long: setup
	@export GENERATED_COUNT=$${GENERATED_COUNT:-2000}; \
	export GENERATED_SEED=$${GENERATED_SEED:-$$(date +%s)00}; \
	echo "make test-long GENERATED_SEED=$$GENERATED_SEED GENERATED_COUNT=$$GENERATED_COUNT"; \
	$(BIN)/python -m pytest -q tests/generated $(wildcard tests/*/test_generated.py)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy inverse_fem

docs: .venv/docs-installed
	$(BIN)/mkdocs build --strict

bench: setup
	$(BIN)/python -m benchmarks.papers

bench-quick: setup
	$(BIN)/python -m benchmarks.papers --quick

bench-speed: .venv/peers-installed
	$(BIN)/python -m benchmarks.speed

$(INSTALLED): pyproject.toml environment.yml
	@$(or $(PYTHON),python3) scripts/environment.py
	@touch $@

.venv/docs-installed: $(INSTALLED)
	$(PIP) --editable '.[docs]'
	@touch $@

# dolfinx-adjoint requires fenics-dolfinx, a name that the binary wheel does not provide.
.venv/peers-installed: $(INSTALLED)
	$(PIP) --editable '.[peers]'
	$(PIP) --no-deps dolfinx-adjoint==0.4.0 fenicsx-compat==0.4.0
	@touch $@
