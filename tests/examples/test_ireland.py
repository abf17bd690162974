import pytest

from examples import ireland


def test_the_example_finds_both_waves_and_draws_them(shared_data, tmp_path, capsys, monkeypatch):
    path = shared_data / "ireland" / "COVID-19_HPSC_Detailed_Statistics_Profile.csv"
    drawn, plot = [], ireland.plot
    monkeypatch.setattr(ireland, "plot", lambda *parts: (drawn.extend(parts), plot(*parts)))
    ireland.main([str(path), "--quick", "--out", str(tmp_path / "plots" / "ireland.png")])
    dates, _, bands, picture = drawn
    rt = {str(date): band for date, band in zip(dates, bands["rt"].T, strict=True)}
    assert rt["2020-03-18"][0] > 2 > 1 > rt["2020-05-30"][-1]
    assert rt["2020-10-12"][1] > 1 > rt["2020-11-05"][-2]
    assert picture.stat().st_size > 10_000
    assert "on 2020-12-05" in capsys.readouterr().out


@pytest.mark.parametrize(
    "text", ["", "date,value\n2020-03-01,1\n", "Date,ConfirmedCovidCases\n2020/03/01,1\n"]
)
def test_another_file_is_refused(text, tmp_path, capsys):
    (path := tmp_path / "other.csv").write_text(text)
    with pytest.raises(SystemExit, match="2"):
        ireland.main([str(path)])
    assert str(path) in capsys.readouterr().err
