"""One line for each figure, beside its target."""


def report(case: str, value: float, unit: str, *, at_most=None, at_least=None) -> None:
    """Print a measured figure, and whether it meets a target."""
    line = f"{case:<62}{value:>10.4g} {unit:<8}"
    if at_most is not None:
        line += f" target at most {at_most:.4g}: {'met' if value <= at_most else 'MISSED'}"
    if at_least is not None:
        line += f" target at least {at_least:.4g}: {'met' if value >= at_least else 'MISSED'}"
    print(line.rstrip(), flush=True)
