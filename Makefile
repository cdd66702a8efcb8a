SHELL := bash
PYTHON ?= python3
SCENARIOS ?= ../shared/scenarios/routes
FAST := test/terrain test/soil test/motion test/stability/test_{check,geometry,rules}.py test/release test/checking \
	test/machine/test_dynamics.py test/io/test_files.py test/execution/test_{supervisor,guard,frames}.py
OLDEST := $(filter-out test/release,$(FAST)) test/cli/test_cli.py test/io test/machine test/planning
LONG := test/execution/test_far_goals.py test/execution/test_feel.py test/simulation/test_job_examples.py \
	test/ros/test_actions.py test/ros/test_bags.py test/ros/test_hydraulic.py test/ros/test_walkthrough.py \
	test/ros/test_forwarding.py test/test_project.py::test_pip_installs_it_and_it_plans_with_no_ros_and_no_extras
IN_ENV := source .dev/env.sh &&

.PHONY: setup demo test test-fast test-oldest test-long lint bench clean

setup:
	@$(PYTHON) tools/setup_env.py

demo: setup
	@$(IN_ENV) python -m zmp_planner.ros.demo examples/hillside.yaml out

lint: setup
	$(IN_ENV) ruff check . scripts/* && ruff format --check . scripts/* && mypy

test: lint
	$(IN_ENV) pytest -n 4 --dist loadfile $(addprefix --deselect ,$(LONG))

# The tests that take minutes: long closed loops, the demo's bag, and a build by pip.
test-long: setup
	$(IN_ENV) pytest -n 3 --dist loadfile $(LONG)

# No build, and nothing that starts nodes, a browser or a long closed loop.
test-fast:
	@test -f .dev/env.sh || $(MAKE) setup
	$(IN_ENV) ruff check . scripts/* && pytest -q -x -n 2 $(FAST)

# The quick tests that need no ROS, on the oldest libraries that setup.py allows. Those were built
# for Python 3.11. Ubuntu's pycollada comes with lxml, and Pinocchio 3 needs NumPy 2.
test-oldest: setup
	.dev/venv/bin/python -m venv .dev/oldest
	.dev/oldest/bin/pip install -qq lxml 'pin<3' $$(grep -E '^(pytest|hypothesis)' tools/requirements.txt) \
		$$(grep -oE '[A-Za-z0-9]+>=[0-9.]+' setup.py | sed 's/>=/==/' | sort -u)
	PYTHONPATH=$$(echo .dev/install/zmp_planner/lib/python*/site-packages) \
		.dev/oldest/bin/pytest -q -n 2 --dist loadfile $(OLDEST)

bench: setup
	@$(IN_ENV) pip install -qq -r benchmarks/requirements.txt && python -m benchmarks --scenarios "$(SCENARIOS)" $(ONLY)

clean:
	rm -rf .dev out
