import pytest

from maintlab.tables import ReadOptions, read_table


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file: read("a,b\\n1,2", decimal="comma")."""

    def read_content(content, expect=(), headerless=False, **options):
        path = tmp_path / "records.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, ReadOptions(**options), expect=expect, headerless=headerless)

    return read_content


@pytest.fixture
def column(read):
    """A table whose column x holds these cells."""

    def of_cells(*cells, delimiter=",", name="x", **options):
        rows = [f'A{i}{delimiter}"{cell}"' for i, cell in enumerate(cells)]
        return read("\n".join([f"asset{delimiter}{name}", *rows]), **options)

    return of_cells
