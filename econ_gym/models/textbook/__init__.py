"""Textbook problems of control and learning."""

CATALOGUE: dict[str, tuple[str, int | None]] = {}
