"""Numerical building blocks. Private: they know no biology."""

__all__: list[str] = []
