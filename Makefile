SHELL := bash
PYTHON ?= python3
SCENARIOS ?= ../shared/scenarios/routes
FAST := test/terrain test/soil test/stability/test_{check,geometry,rules}.py test/release test/checking \
	test/machine/test_dynamics.py test/io/test_files.py test/execution/test_{supervisor,guard,frames}.py
IN_ENV := source .dev/env.sh &&

.PHONY: setup demo test test-fast lint bench clean

setup:
	@$(PYTHON) tools/setup_env.py

demo: setup
	@$(IN_ENV) python -m zmp_planner.ros.demo examples/hillside.yaml out

lint: setup
	$(IN_ENV) ruff check . scripts/* && ruff format --check . scripts/* && mypy

test: lint
	$(IN_ENV) pytest -n 4 --dist loadfile

# No build, and nothing that starts nodes, a browser or a long closed loop.
test-fast:
	@test -f .dev/env.sh || $(MAKE) setup
	$(IN_ENV) ruff check . scripts/* && pytest -q -x -n 2 $(FAST)

bench: setup
	@$(IN_ENV) pip install -qq -r benchmarks/requirements.txt && python -m benchmarks --scenarios "$(SCENARIOS)" $(ONLY)

clean:
	rm -rf .dev out
