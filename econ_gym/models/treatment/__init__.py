"""Treatment choice and causal inference."""

CATALOGUE: dict[str, tuple[str, int | None]] = {}
