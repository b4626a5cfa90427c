"""The server by itself, with no broker behind it."""

import contextlib
import http.client
import socket
from urllib.parse import urlsplit

import pytest

from tests.support import ROOT, odlasso, refusal


@pytest.fixture(scope="module")
def port(serving):
    # A port that is ours and does not listen stands for a broker that is down.
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        env = {"ODLASSO_BOOTSTRAP_SERVERS": f"127.0.0.1:{silent.getsockname()[1]}"}
        with serving("dashboard", "--port", 0, env=env) as dashboard:
            yield urlsplit(dashboard.address).port


def ask(port, path, body=None, **headers):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("POST" if body else "GET", path, body, headers)
        answer = connection.getresponse()
        answer.read()
        return answer


def test_it_is_healthy_without_a_broker(port):
    assert ask(port, "/health").status == 200


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:9000", 200),
        ("[::1]:8050", 200),
        ("other.example", 403),
        ("localhost.other.example", 403),
        ("[", 403),
    ],
)
def test_on_loopback_only_local_names_are_answered(port, host, status):
    assert ask(port, "/overview", b"{}", Host=host).status == status


def test_a_name_can_be_allowed_and_compose_allows_only_localhost(serving):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        env = {"ODLASSO_BOOTSTRAP_SERVERS": f"127.0.0.1:{silent.getsockname()[1]}"}
        with serving("dashboard", "--port", 0, "--allowed-host", "Dash.example", env=env) as page:
            port, hosts = urlsplit(page.address).port, ("dash.example:80", "localhost", "a.example")
            assert [ask(port, "/health", Host=host).status for host in hosts] == [200, 200, 403]
    assert "--allowed-host, localhost" in (ROOT / "docker-compose.yml").read_text()


def test_the_policy_allows_nothing_from_outside(port):
    policy = ask(port, "/").headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none'")
    assert not [word for word in ("unsafe-inline", "unsafe-eval", "http", "*") if word in policy]


def test_bad_requests_are_refused(port):
    assert ask(port, "/paths", b"{").status == 400
    assert ask(port, "/paths", b"{", **{"Content-Length": str(2**30)}).status == 413
    assert ask(port, "/assets/page.html").status == 404


@pytest.mark.parametrize("command", [["dashboard"], ["demo", "--dashboard"]])
def test_a_port_in_use_is_explained(port, command):
    assert f"port {port}: Address already in use" in refusal(odlasso(*command, "--port", port))
