"""Oracles that any finite model gets for free, by listing the outcomes of its `step`."""
