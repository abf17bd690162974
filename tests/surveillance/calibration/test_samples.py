import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from osmc.schemas.errors import InputError
from osmc.surveillance.calibration.samples import read_samples

COLUMNS, LOG_Q = {"a": [1.234, 1e-12], "b_ETH": [-2.0, 3.0]}, [-120.5, -1.125]
TABLE = "a,b_ETH\n1.234,-2\n1e-12,3\n"


def read(tmp_path, first, second=None):
    for name, content in ("samples", first), ("q", second):
        if isinstance(content, dict):
            pq.write_table(pa.table(content), tmp_path / name)
        elif content is not None:
            (tmp_path / name).write_text(content)
    return read_samples(tmp_path / "samples", second and tmp_path / "q", COLUMNS, pytest.fail)


@pytest.mark.parametrize(
    "files",
    [
        ({**COLUMNS, "log_q_theta": LOG_Q, "__index_level_0__": [0, 1]},),
        (COLUMNS, {"log_q_theta": LOG_Q}),
        (TABLE, "log_q_theta\n-120.5\n-1.125\n"),
        ('"","a","b_ETH","log_q_theta"\n"1",1.234,-2,-120.5\n"2",1e-12,3,-1.125\n',),
        ("Run 17\n\na;b_ETH;log_q_theta\n1,234;-2;-120,5\n1,0e-12;3;-1,125\nMade on Monday\n",),
    ],
)
def test_samples_and_their_density_are_read_from_one_file_or_two(tmp_path, files):
    samples = read(tmp_path, *files)
    assert {name: values.tolist() for name, values in samples.columns.items()} == COLUMNS
    assert samples.log_q.tolist() == LOG_Q


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ((TABLE,), "no column log_q_theta.*--log-q"),
        (("a,c,log_q_theta\n1,2,3\n",), 'column "c" has no prior'),
        (("a,a,log_q_theta\n1,2,3\n",), 'Several columns are "a"'),
        (("a,log_q_theta\n1,2\nNaN,3\n",), 'line 3: The a "NaN" is no number'),
        (("a,log_q_theta\n1,2\n1.5",), 'line 3: The log_q_theta "" is no number'),
        (("a,log_q_theta\n",), "line 1: There are no rows below the header"),
        ((TABLE, "log_q_theta\n-1\n"), "1 rows, and .* has 2"),
        ((TABLE, "b_ETH,log_q_theta\n3,1\n-2,2\n"), "line 2: .* same order"),
    ],
)
def test_unsound_samples_are_refused(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, *files)
