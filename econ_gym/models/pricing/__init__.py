"""Pricing and auctions."""

CATALOGUE: dict[str, tuple[str, int | None]] = {}
