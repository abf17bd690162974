from msgspec.structs import replace

from tests.surveillance.streams import counted, day, series


def test_a_parents_late_revisions_are_passed_over():
    vintages = [replace(series([age])[0], as_of=day(age)) for age in (1, 5, 300)]
    parents = [replace(each, signal="parent") for each in vintages]
    assert counted(vintages).values[0] == 300
    assert [counted(parents, days).values[0] for days in (21, 0)] == [5, 1]
