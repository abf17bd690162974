import pytest

TABLE = "location,date,value\n01,2021-02-01,5\n06,2021-02-01,9\n"


def populations(read, listed, **options):
    observations = read(TABLE, populations=read.save(listed, "people.csv"), **options)
    return [observation.population for observation in observations]


@pytest.mark.parametrize(
    "listed",
    [
        "location,population\n01,64000\n06,1200\n",
        "Census\n\nname;code;Pop. 2020\nA;01;64.000\nB;06;1.200\nC;99;unknown\n",
        "id,people\n06,1200.0\n01,6.4e4\n",
        '{"stream": "01", "population": 64000}\n{"stream": "06", "population": 1200}\n',
    ],
)
def test_streams_are_looked_up_in_whichever_column_names_them(read, listed):
    assert populations(read, listed) == [64000, 1200]


def test_an_unlisted_stream_gets_the_flag_or_a_warning(read):
    listed = "location,population\n01,64000\n"
    assert populations(read, listed, population=7) == [64000, 7]
    assert read.warnings == []
    assert populations(read, listed) == [64000, None]
    assert 'no population for "06"' in read.warnings[0]


@pytest.mark.parametrize(
    ("listed", "cause"),
    [
        ("location,population\n1,64000\n6,1200\n", '"1" is not "01"'),
        ("location,population\n01,4.9\n", 'people.csv, line 2: The population "4.9"'),
        ("location,population\n01,5\n01,6\n", "line 2 gives it 5"),
        ("location,men,women\n01,5,6\n", "one column named population"),
    ],
)
def test_a_doubtful_table_of_populations_is_refused(read, listed, cause):
    assert cause in read.refusal(TABLE, populations=read.save(listed, "people.csv"))


@pytest.mark.parametrize("encoding", ["cp1250", "utf-8"])
def test_the_encoding_of_the_counts_serves_populations_that_are_not_unicode(read, encoding):
    listed = read.save("location,population\nŁódź,650000\n".encode(encoding), "people.csv")
    counts = "location,date,value\nŁódź,2021-02-01,5\n".encode("cp1250")
    (observation,) = read(counts, populations=listed, encoding="cp1250")
    assert (observation.population, read.warnings) == (650000, [])


def test_an_estimated_population_is_rounded(read):
    [observation] = read("date,value,population\n2021-02-01,5,61234.56\n")
    assert observation.population == 61_235
