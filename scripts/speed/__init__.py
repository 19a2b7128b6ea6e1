"""The sections of scripts/benchmark.py. Each module's `measure` yields its figures."""
