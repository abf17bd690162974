import pytest

from osmc.surveillance.report.profiles import read_profiles


def test_a_table_of_populations_serves_streams_known_by_code_or_by_a_name_of_their_own(tmp_path):
    rows = "location,location_name,population\n48,Texas,3000\n01,Lee,1000\n02,Lee,2000\n"
    (path := tmp_path / "places.csv").write_text(rows)
    assert read_profiles(path, pytest.fail) == {
        "48": ("Texas", 3000),
        "Texas": (None, 3000),
        "01": ("Lee", 1000),
        "02": ("Lee", 2000),
    }


@pytest.mark.parametrize("code", ["code", "stream", "FIPS"])
def test_a_column_called_name_names_the_places(tmp_path, code):
    (path := tmp_path / "places.csv").write_text(f"{code},Name,population\n06,California,3000\n")
    assert read_profiles(path, pytest.fail)["06"] == ("California", 3000)
