"""Agents that learn a policy within a budget of steps."""
