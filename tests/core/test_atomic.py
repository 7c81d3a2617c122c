import pytest

from vmploc.core import atomic


def test_an_interrupted_write_leaves_the_old_file_and_no_litter(tmp_path):
    atomic.write(tmp_path / "f", "old")
    with pytest.raises(KeyboardInterrupt), atomic.replacing(tmp_path / "f") as stream:
        stream.write(b"new")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
