import os
import re

import pytest

from job._config.kafka_properties import KafkaProperties
from job._config.layers import FIELDS, Layers
from job._config.settings import JobSettings, KafkaSettings
from job._flink import environment
from job._flink.plan import Plan
from odlasso import OdlassoError
from odlasso._settings import ModelSettings, WindowSettings
from tests.support import ROOT


@pytest.fixture
def layers(tmp_path):
    def make(toml="", **flags):
        (tmp_path / "job.toml").write_text(toml)
        return Layers(str(tmp_path / "job.toml"), flags)

    return make


def test_a_flag_beats_the_environment_which_beats_the_file(layers, monkeypatch):
    monkeypatch.setenv("ODLASSO_WINDOW", "2")
    monkeypatch.setenv("ODLASSO_FIRST_WINDOW", "2")
    given = layers("window = 1\nfirst-window = 1\nlevel = 0.5", window=["3"])
    assert given.get(WindowSettings) == WindowSettings(window=3, first_window=2)
    assert given.get(ModelSettings).level == 0.5


def test_tables_merge_and_lists_split(layers):
    given = layers(
        '[flink]\na.b = true\n"c.d" = 1\n[groups]\ng = ["a", 2]',
        flink=["c.d=x=y"],
        groups=["h=b,c"],
        targets=['a, "b,c"', "d"],
    )
    assert given.get(JobSettings).flink == {"a.b": "true", "c.d": "x=y"}
    model = given.get(ModelSettings)
    assert (model.groups, model.targets) == ({"g": ("a", 2), "h": ("b", "c")}, ("a", "b,c", "d"))


@pytest.mark.parametrize(
    ("toml", "said"),
    [
        ("windw = 5", "Did you mean 'window'?"),
        ("[job]\nwindow = 5", "top level"),
        ("[kafka]\nwindow = 5", "must be written above [kafka]"),
        ("window = ", "not valid TOML"),
        ("window = 0", "window cannot be 0"),
        ("cov_type = 'robust'", "Choose from 'classical', 'clustered', 'hac', 'hc'"),
        ("lambdas = [0.1]", "belongs to the preset 'paper'"),
        ("idle_timeout = inf", "too large"),
        ("name = '../up'", "name cannot be"),
        ("input_topic = 'odlasso-results'", "must all differ"),
    ],
)
def test_a_bad_file_names_its_fault(layers, toml, said):
    kinds = (WindowSettings, ModelSettings, JobSettings, KafkaSettings)
    with pytest.raises(OdlassoError, match=re.escape(said)):
        list(map(layers(toml).get, kinds))


def test_a_misspelt_variable_is_refused_but_those_of_kubernetes_are_not(layers, monkeypatch):
    monkeypatch.setenv("ODLASSO_REST_SERVICE_HOST", "x")
    assert layers().values == {}
    monkeypatch.setenv("ODLASSO_WINDOWS", "5")
    with pytest.raises(OdlassoError, match="Did you mean ODLASSO_WINDOW"):
        layers()


def test_secrets_come_from_the_environment_or_a_file_and_not_from_a_flag(
    layers, tmp_path, monkeypatch
):
    with pytest.raises(OdlassoError, match="is a secret") as refused:
        layers(kafka=["sasl.password=hunter2"])
    assert "hunter2" not in str(refused.value)

    monkeypatch.setenv("WHO", "me")
    (tmp_path / "secret").write_text("hunter2\n")
    flags = ["sasl.username=${env:WHO}", f"sasl.password=${{file:{tmp_path}/secret}}"]
    properties = KafkaProperties(layers(kafka=flags).get(KafkaSettings))
    assert (properties.credential("username"), properties.credential("password")) == (
        "me",
        "hunter2",
    )
    assert properties.masked("not hunter2") == "not [hidden]"


def test_the_latest_complete_snapshot_is_resumed(layers, tmp_path):
    def start(state_dir=tmp_path, **flags):
        plan = Plan.of(layers(state_dir=[str(state_dir)], **flags))
        return environment.storage_for(plan, {}).start

    assert start() is None
    folder = tmp_path / "odlasso"
    for age, name in enumerate(["checkpoints/b/chk-1", "savepoints/s", "checkpoints/a/chk-9"]):
        (folder / name).mkdir(parents=True)
        (folder / name / "_metadata").touch()
        os.utime(folder / name / "_metadata", (1000 - age, 1000 - age))
    (folder / "checkpoints/b/chk-2").mkdir()
    assert start() == f"file://{folder}/checkpoints/b/chk-1"
    assert start(restore=["none"]) is None
    with pytest.raises(OdlassoError, match="Give --restore"):
        start("s3://bucket/job")


@pytest.mark.parametrize("option", ["execution.savepoint.path", "execution.state-recovery.path"])
def test_the_kubernetes_operators_savepoint_beats_the_latest_checkpoint(
    layers, tmp_path, monkeypatch, option
):
    monkeypatch.setenv("PYFLINK_GATEWAY_PORT", "1")
    (tmp_path / "odlasso/checkpoints/a/chk-1").mkdir(parents=True)
    (tmp_path / "odlasso/checkpoints/a/chk-1/_metadata").touch()
    storage = environment.storage_for(
        Plan.of(layers(state_dir=[str(tmp_path)])), {option: "s3://s"}
    )
    assert storage.start == storage.options["execution.state-recovery.path"] == "s3://s"

    theirs = environment.storage_for(Plan.of(layers()), {"state.checkpoints.dir": "s3://c/"})
    assert (theirs.folder.uri, theirs.start, theirs.options) == ("s3://c/odlasso", None, {})


def test_the_manual_lists_every_setting():
    manual = (ROOT / "docs/reference/settings.md").read_text()
    assert [name for name in FIELDS if f"`{name}`" not in manual] == []


@pytest.fixture
def properties(tmp_path):
    def read(text, encoding="utf-8", **settings):
        (file := tmp_path / "client.properties").write_bytes(text.encode(encoding))
        return KafkaProperties(KafkaSettings(kafka_config=str(file), **settings))

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "latin-1", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_properties_file_is_read_as_java_would(properties, encoding, newline):
    lines = [
        r"a: p\u00e4ss\\word\nmore\:",
        "# a comment does not go on \\",
        r"b=C:\\",
        "c  long \\",
        "    liné  ",
        r"d\ e=1",
    ]
    values = properties(newline.join(lines), encoding).values
    del values["bootstrap.servers"]
    assert values == {"a": "päss\\word\nmore:", "b": "C:\\", "c": "long liné", "d e": "1"}


@pytest.mark.parametrize(
    ("login", "password"),
    [
        ("username='me' password='p/+\"x=';", 'p/+"x='),
        ("username = me password = bare_word;", "bare_word"),
        ("password=\"username='you'\" username='me';", "username='you'"),
        (r"/* password='old' */ username='me' password='it\\'s';", "it's"),
    ],
)
def test_credentials_are_found_however_jaas_quotes_them(properties, login, password):
    found = properties(f"sasl.jaas.config=a.b.PlainLoginModule required {login}")
    assert (found.credential("username"), found.credential("password")) == ("me", password)
    assert found.masked(f"not {password}") == "not [hidden]"


def test_a_server_may_name_its_listener(properties):
    found = properties("bootstrap.servers=SASL_SSL://a:9092, [::1]:9093,")
    assert (found.servers, found.values["security.protocol"]) == ("a:9092,[::1]:9093", "SASL_SSL")
    given = properties("security.protocol=SSL", bootstrap_servers="SASL_SSL://a:1,inside://b:2")
    assert (given.servers, given.values["security.protocol"]) == ("a:1,b:2", "SSL")
    with pytest.raises(OdlassoError, match="host:port"):
        properties("bootstrap.servers=SSL://me:secret@a:1")


@pytest.mark.parametrize("quote", ['"', "'", ""])
def test_a_reference_beside_a_written_password_does_not_excuse_it(layers, quote):
    entry = "sasl.jaas.config=M required username={0}${{env:U}}{0} password={0}{1}{0};"
    with pytest.raises(OdlassoError, match="is a secret"):
        layers(kafka=[entry.format(quote, "hunter2")])
    assert layers(kafka=[entry.format(quote, "${env:P}")]).values["kafka"]


def test_a_shared_files_columns_change_nothing_for_rows(layers):
    shared = Plan.of(layers('target = "y"\nformula = "y ~ x"\nkey = "k"'))
    assert shared == Plan.of(layers())
    events = Plan.of(layers('target = "y"\ninput_format = "events"'))
    changed = {name for name, value in events.binding().items() if shared.binding()[name] != value}
    assert changed == {"target", "input_format"}
