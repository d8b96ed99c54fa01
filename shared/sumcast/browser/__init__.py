"""The chart that the status page and the report both draw, as files for a browser."""

from importlib.resources import files


def read_asset(name: str) -> str:
    """The text of `chart.js` or `chart.css`."""
    return files(__name__).joinpath(name).read_text(encoding="utf-8")
