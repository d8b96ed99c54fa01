import pytest


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file. In text, " / " stands for a line end."""

    def write(content, name="export.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            content = (content.replace(" / ", "\n") + "\n").encode()
        path.write_bytes(content)
        return path

    return write
