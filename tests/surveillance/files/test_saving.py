import pytest
from hypothesis import given
from hypothesis import strategies as st

from osmc.schemas.errors import InputError
from osmc.surveillance.files.saving import guarded, prepare_folder, replacing, unguarded


@given(st.text("=+-@'\t a1", max_size=5))
def test_a_guarded_name_is_no_formula_and_reads_back(name):
    assert not guarded(name).lstrip(" ").startswith(("=", "+", "-", "@", "\t"))
    assert unguarded(guarded(name)) == name


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")

    def write():
        with replacing(path) as file:
            file.write("new")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write()
    assert [(each, each.read_text()) for each in tmp_path.iterdir()] == [(path, "old")]


def test_a_file_where_a_folder_is_wanted_is_refused(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(InputError, match="it is a file"):
        prepare_folder(tmp_path / "out")
