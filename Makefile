SHELL := bash
PYTHON ?= python3
SCENARIOS ?= ../shared/scenarios/routes
IN_ENV := source .dev/env.sh &&

.PHONY: setup demo test lint bench clean

setup:
	@$(PYTHON) tools/setup_env.py

demo: setup
	@$(IN_ENV) python -m zmp_planner.ros.demo examples/hillside.yaml out

lint: setup
	$(IN_ENV) ruff check . scripts/* && ruff format --check . scripts/* && mypy

test: lint
	$(IN_ENV) pytest -n 4 --dist loadfile

bench: setup
	@$(IN_ENV) pip install -qq -r benchmarks/requirements.txt && python -m benchmarks --scenarios "$(SCENARIOS)" $(ONLY)

clean:
	rm -rf .dev out
