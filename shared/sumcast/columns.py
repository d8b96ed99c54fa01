"""Column names that every table of forecasts shares."""


def quantile_column(level: float) -> str:
    """`q10_mw` for the level 0.1."""
    return f"q{level * 100:.8g}_mw"
