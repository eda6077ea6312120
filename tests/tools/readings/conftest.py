import warnings

import pytest

from oac_core import read_readings


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("readings") / "table.csv"

    def read(content, **options):
        if isinstance(content, str):
            content = content.encode()
        path.write_bytes(content)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            frame = read_readings(path, **options)
        assert [warning.category for warning in caught] in ([], [UserWarning])
        read.warning = str(caught[0].message) if caught else ""
        assert all(repr(name) in read.warning for name in frame.attrs["dropped"])
        return frame

    return read
