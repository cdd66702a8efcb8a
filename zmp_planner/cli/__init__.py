"""The `zmp-planner` command."""
