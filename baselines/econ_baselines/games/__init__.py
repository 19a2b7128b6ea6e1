"""Baselines of the games track."""
