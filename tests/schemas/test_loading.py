import re
from pathlib import Path

import pytest

from osmc.schemas.errors import InputError
from osmc.schemas.loading import KEYS, load_settings, variable_name
from osmc.schemas.settings import Settings
from osmc.schemas.tracking import TrackingSettings


@pytest.fixture
def toml(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "osmc.toml").write_text(text, encoding)
        return tmp_path / "osmc.toml"

    return write


def test_a_flag_outranks_a_variable_which_outranks_the_file(toml, monkeypatch):
    file = toml("seed = 1\n[kafka]\ngroup = 'file'\npartitions = 2\nbootstrap_servers = 'file'\n")
    monkeypatch.setenv("OSMC_CONFIG", str(file))
    monkeypatch.setenv("OSMC_KAFKA_GROUP", "variable")
    monkeypatch.setenv("OSMC_SEED", "2")
    settings = load_settings(None, {"seed": 3, "kafka.partitions": None})
    assert (settings.seed, settings.kafka.group, settings.kafka.partitions) == (3, "variable", 2)


def test_librdkafkas_settings_may_be_written_in_any_way(toml, monkeypatch):
    monkeypatch.setenv("OSMC_KAFKA_CLIENT_SASL_PASSWORD", "007")
    monkeypatch.setenv("OSMC_KAFKA_CLIENT_LOG__LEVEL", "3")
    monkeypatch.setenv("OSMC_CHECKPOINTS_OPTIONS_ACCESS_KEY_ID", "key")
    settings = load_settings(toml('[kafka.client]\nsasl.username = "a"\n"linger.ms" = 5\n'))
    expected = {"sasl.username": "a", "linger.ms": 5, "sasl.password": "007", "log_level": "3"}
    assert settings.kafka.client == expected
    assert settings.checkpoints.options == {"access_key_id": "key"}


def test_an_empty_file_a_byte_order_mark_and_service_links_change_nothing(toml, monkeypatch):
    monkeypatch.setenv("OSMC_SERVICE_HOST", "127.0.0.1")
    monkeypatch.setenv("OSMC_DASK_PORT", "tcp://127.0.0.1:8786")
    monkeypatch.setenv("OSMC_PORT_9464_TCP_PROTO", "tcp")
    assert load_settings(toml("[kafka]\r\n", "utf-8-sig")) == Settings()


def test_each_key_has_its_own_variable():
    assert len({variable_name(key) for key in KEYS}) == len(KEYS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[kafka]\nbootstrap_server = 'a'", 'Did you mean "kafka.bootstrap_servers"'),
        ("[inferense]\nn_theta = 10", 'Did you mean "inference.n_theta"'),
        ("n_theta = 10", 'Did you mean "inference.n_theta"'),
        ("[kafka]\nsasl.username = 'a'", r"go in \[kafka.client\]"),
        ("dask = 'off'", "is a table.*dask.address"),
        ("seed = 'one'", '"seed" has a bad value'),
        ("[service]\nthreads = 0", '"service.threads" has a bad value'),
        ("[inference]\nproposal_scale = inf", "finite"),
        ("[topics]\nstate = 'a b'", '"topics.state" has a bad value'),
        ("seed = ", "not TOML"),
    ],
)
def test_a_mistake_in_the_file_is_named_with_its_mend(toml, text, message):
    with pytest.raises(InputError, match=f"osmc.toml.*{message}"):
        load_settings(toml(text))


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("OSMC_BOOTSTRAP_SERVERS", "a", "Did you mean OSMC_KAFKA_BOOTSTRAP_SERVERS"),
        ("OSMC_SEEED", "1", "Did you mean OSMC_SEED"),
        ("OSMC_HTTP_PORT", "many", 'OSMC_HTTP_PORT: "http.port" has a bad value'),
        ("OSMC_CONFIG", "absent.toml", "Cannot read the settings file absent.toml"),
    ],
)
def test_a_mistake_in_a_variable_is_named_with_its_mend(monkeypatch, name, value, message):
    monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=message):
        load_settings()


def test_the_manual_lists_each_of_the_services_keys():
    manual = (Path(__file__).parents[2] / "docs" / "settings.md").read_text()
    listed = set(re.findall(r"^\| `([a-z_.]+)` \|", manual, re.M))
    theirs = TrackingSettings.__struct_fields__
    assert listed == {key for key in KEYS if key.partition(".")[0] not in theirs}


def test_a_setting_may_be_a_table_by_signal(tmp_path):
    (path := tmp_path / "osmc.toml").write_text("[model.reporting_delay]\ncases = [0.5, 0.5]\n")
    assert load_settings(path).model.reporting_delay == {"cases": (0.5, 0.5)}
