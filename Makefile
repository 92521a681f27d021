PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
# The release that the project is tested with. For a CPU-only build, see the README.
TORCH ?= torch==2.13.0
PACKAGES := common cases oracle views envs agents cli legacy
# Compiling every installed module takes longer than installing it, so Python compiles and keeps those that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test test-slow lint types docs plans suites

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/.agents $(VENV)/.dev: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile "$(TORCH)" --editable ".[$*]"
	touch $@

# Editors, mypy and the API reference have to see the checkout under the name that it installs as.
LINKS := $(PACKAGES:%=.ide/softsplit/%)
$(LINKS):
	mkdir -p $(@D)
	ln -sfn ../../$(@F) $@

.ide/softsplit/__init__.py:
	mkdir -p $(@D)
	ln -sfn ../../package/__init__.py $@

install: $(VENV)/.dev $(LINKS) .ide/softsplit/__init__.py

demo: $(VENV)/.core
	@mkdir -p runs
	@out=$$(mktemp -d runs/demo-XXXX) && \
	run() { printf '\n$$ softsplit %s\n' "$$*" && $(BIN)/softsplit "$$@"; } && \
	run solve case39 --loading stressed --compare --ac --time-limit 60 --top 2 --out $$out/plan.json && \
	run verify $$out/plan.json --ac && \
	run evaluate pretrained --suite unseen --case pglib_opf_case300_ieee --episodes 40 --out $$out/scores && \
	run report $$out/plan.json --out $$out/plan.html

test: install lint types
	$(BIN)/pytest -n 2 --dist worksteal

test-slow: install
	$(BIN)/pytest -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: install
	cd .ide && $(BIN)/mypy --config-file ../pyproject.toml --cache-dir ../.mypy_cache $(PACKAGES:%=-p softsplit.%)

docs: install
	$(BIN)/mkdocs build --strict

# The best known costs and bounds that the benchmark suites ship with.
suites: install
	$(BIN)/python benchmarks/build_suites.py --overwrite

# The plans behind the environments. Other plans would be other environments, so these stay as they are.
# Exit code 3 is the proof that stressed case5 is infeasible.
plans: $(foreach case,case5 case24 case39 case67,envs/shipped/$(case)-stressed.json envs/shipped/$(case)-nominal.json)

envs/shipped/%.json: | $(VENV)/.dev
	$(BIN)/softsplit solve $(subst -, --loading ,$*) --workers 1 --polish-points 50 --top 0 --out $@ || [ $$? = 3 ]
