"""Operations and natural resources."""

CATALOGUE: dict[str, tuple[str, int | None]] = {}
