"""OAUTHBEARER against a real broker. On a cluster, three JVMs must each get a token."""

import contextlib

import pytest

from job._clients.oauth import Tokens
from job._java.tools import QUICK_START
from job._local.broker import Broker
from job._local.processes import free_port
from job._local.stack import as_toml
from tests.job.token_server import TokenServer
from tests.job.topics import Topics
from tests.support import json_lines, odlasso, refusal, succeeded

pytestmark = [pytest.mark.flink, pytest.mark.cluster]

OAUTH = "org.apache.kafka.common.security.oauthbearer"
ENDPOINT = "sasl.oauthbearer.token.endpoint.url"
CLIENT = "sasl.oauthbearer.client.credentials.client"


@pytest.fixture(scope="module")
def tokens(tmp_path_factory):
    with contextlib.closing(TokenServer(tmp_path_factory.mktemp("tokens"))) as server:
        yield server


@pytest.fixture(scope="module")
def secured(tokens, tmp_path_factory):
    """The broker's topics, by its plain listener, and the settings of a client that logs in."""
    address, keys = f"127.0.0.1:{free_port()}", tokens.keys.as_uri()
    listener = "listener.name.sasl_plaintext.oauthbearer.sasl"
    extra = {
        "listeners": f"SASL_PLAINTEXT://{address}",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,"
        "SASL_PLAINTEXT:SASL_PLAINTEXT",
        "sasl.enabled.mechanisms": "OAUTHBEARER",
        f"{listener}.jaas.config": f"{OAUTH}.OAuthBearerLoginModule required;",
        f"{listener}.server.callback.handler.class": f"{OAUTH}.OAuthBearerValidatorCallbackHandler",
        "sasl.oauthbearer.jwks.endpoint.url": keys,
        "sasl.oauthbearer.expected.audience": tokens.audience,
    }
    broker = Broker(tmp_path_factory.mktemp("secured"), extra=extra)
    kafka = {
        "security.protocol": "SASL_PLAINTEXT",
        "sasl.mechanism": "OAUTHBEARER",
        ENDPOINT: tokens.url,
    }
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv(
                "JDK_JAVA_OPTIONS", f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={keys}"
            )
            broker.start()
        with contextlib.closing(Topics(broker.address, "oauth")) as topics:
            yield topics, address, kafka
    finally:
        broker.kill()


def command(secured, folder, *arguments, **kafka):
    topics, address, common = secured
    settings = topics.settings | {"bootstrap_servers": address, "kafka": common | kafka}
    (folder / "client.toml").write_text(as_toml(settings))
    environment = {"JDK_JAVA_OPTIONS": QUICK_START, "ODLASSO_CONFIG": "client.toml"}
    return odlasso(*arguments, cwd=folder, env=environment)


def test_the_job_and_the_clients_log_in_and_the_secret_is_written_nowhere(
    secured, tokens, cluster, submit, tmp_path
):
    topics, address, kafka = secured
    (tmp_path / "secret").write_text(tokens.secret)
    secret = f"${{file:{tmp_path / 'secret'}}}"
    as_properties = {
        f"{CLIENT}.id": tokens.client,
        f"{CLIENT}.secret": secret,
        "sasl.oauthbearer.scope": "job",
    }
    done = submit(tmp_path, topics, bootstrap_servers=address, kafka=kafka | as_properties)
    job_id = succeeded(done).strip()
    in_jaas = {
        "sasl.jaas.config": f"{OAUTH}.OAuthBearerLoginModule required clientId='{tokens.client}' "
        f"clientSecret='{secret}' scope='send';",
        "sasl.login.callback.handler.class": f"{OAUTH}.secured.OAuthBearerLoginCallbackHandler",
    }
    succeeded(command(secured, tmp_path, "simulate", "--rows", 200, **in_jaas))
    topics.send([(None, b"bad")])
    topics.await_rows({"default": 200})
    topics.await_dead_letters(1)
    assert cluster.restores(job_id) == 0
    cluster.cancel(job_id)
    assert set(tokens.issued) == {"job", "send"}

    (token := tmp_path / "token").write_text(tokens.token() + "\n")
    watch = ["watch", "--no-follow", "--format", "jsonl"]
    watched = succeeded(command(secured, tmp_path, *watch, **{ENDPOINT: token.as_uri()}))
    assert json_lines(watched) == topics.results["default"]
    written = [*cluster.folder.glob("*.out"), *(tmp_path / "state").rglob("_metadata")]
    assert [path for path in written if tokens.secret.encode() in path.read_bytes()] == []


@pytest.mark.parametrize("name", ["run", "simulate"])
def test_a_wrong_secret_is_named_as_the_cause_but_not_shown(secured, tokens, tmp_path, name):
    wrong = {f"{CLIENT}.id": tokens.client, f"{CLIENT}.secret": "wr0ng-horse"}
    done = command(secured, tmp_path, name, **wrong)
    assert f"cannot get a token from {tokens.url}" in refusal(done)
    assert "401" in refusal(done)
    assert "wr0ng-horse" not in done.stdout + done.stderr


MSK = "software.amazon.msk.auth.iam"
UNSUPPORTED = {
    "MSK IAM": {
        "sasl.mechanism": "AWS_MSK_IAM",
        "sasl.jaas.config": f"{MSK}.IAMLoginModule required;",
        "sasl.client.callback.handler.class": f"{MSK}.IAMClientCallbackHandler",
    },
    "MSK IAM by tokens": {
        "sasl.login.callback.handler.class": f"{MSK}.IAMOAuthBearerLoginCallbackHandler"
    },
}


@pytest.mark.parametrize("name", ["run", "watch"])
@pytest.mark.parametrize("login", UNSUPPORTED)
def test_a_login_that_is_not_supported_is_refused_with_what_to_do(secured, tmp_path, name, login):
    said = refusal(command(secured, tmp_path, name, **UNSUPPORTED[login]))
    assert "login is not supported" in said
    assert "turn on SASL/SCRAM" in said


def test_a_token_is_used_again_until_it_is_about_to_expire(tokens, monkeypatch):
    login = {ENDPOINT: tokens.url, f"{CLIENT}.id": tokens.client, f"{CLIENT}.secret": tokens.secret}
    for lifetime, requests in ((3600, 1), (0, 3)):
        monkeypatch.setattr(tokens, "issued", [])
        monkeypatch.setattr(tokens, "lifetime", lifetime)
        provider = Tokens(login)
        for _ in range(3):
            provider.token()
        assert len(tokens.issued) == requests
