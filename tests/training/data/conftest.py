import pytest

from rheoexport.training import read_data


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, name="data.csv", encoding="utf-8", **options):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_data(tmp_path / name, **options)

    return write_and_read
