PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint wheel benchmark-tools

demo: .venv/ready
	$(BIN)/python examples/quickstart.py

test: .venv/ready
	$(BIN)/python -m pytest -q -n 2 --dist loadfile

lint: .venv/ready
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

wheel: .venv/ready
	.ci/check-install wheel

# qpth pins an old NumPy that it does not need.
benchmark-tools: .venv/ready
	$(BIN)/pip install -q cleanlab mlxtend
	$(BIN)/pip install -q --no-deps qpth

# The last step compiles the solver, which Numba then keeps on disk.
.venv/ready: pyproject.toml requirements-dev.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -r requirements-dev.txt
	$(BIN)/python -c "import rsvm_torch; rsvm_torch.solve([[1.0]], [1], lam=2.0)"
	touch $@
