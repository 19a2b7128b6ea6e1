"""Comparing agents: tasks, suites, the runner, result files, statistics and the report."""
