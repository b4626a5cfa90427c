"""The SASL login that the client properties ask for, and what to do if it is not supported."""

from collections.abc import Mapping

from job._config import jaas
from odlasso import OdlassoError

OAUTH = "OAUTHBEARER"
TOKEN_ENDPOINT = "sasl.oauthbearer.token.endpoint.url"
LOGIN_HANDLER = "sasl.login.callback.handler.class"
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", OAUTH, "GSSAPI")

_SECURITY = "org.apache.kafka.common.security"
_OAUTH_HANDLER = f"{_SECURITY}.oauthbearer.OAuthBearerLoginCallbackHandler"
# Its name before Kafka 4, which hosted services still hand out.
_FORMER_OAUTH_HANDLER = f"{_SECURITY}.oauthbearer.secured.OAuthBearerLoginCallbackHandler"


def mechanism_of(values: Mapping[str, str]) -> str | None:
    """None without SASL."""
    uses_sasl = values.get("security.protocol", "").upper().startswith("SASL")
    return values.get("sasl.mechanism", "GSSAPI") if uses_sasl else None


def completed(given: Mapping[str, str]) -> dict[str, str]:
    """With the classes that Java's client needs for this login, and without our shorthand."""
    values = dict(given)
    login = {name: values.pop(f"sasl.{name}", "") for name in ("username", "password")}
    if (mechanism := values.get("sasl.mechanism", "")) == OAUTH:
        module = f"{_SECURITY}.oauthbearer.OAuthBearerLoginModule"
        values.setdefault("sasl.jaas.config", jaas.entry(module, {}))
        if TOKEN_ENDPOINT in values and has_kafkas_handler(values):
            values[LOGIN_HANDLER] = _OAUTH_HANDLER
    elif login["username"]:
        scram = mechanism.startswith("SCRAM")
        module = "scram.ScramLoginModule" if scram else "plain.PlainLoginModule"
        values.setdefault("sasl.jaas.config", jaas.entry(f"{_SECURITY}.{module}", login))
    return values


def has_kafkas_handler(values: Mapping[str, str]) -> bool:
    return values.get(LOGIN_HANDLER, _OAUTH_HANDLER) in (_OAUTH_HANDLER, _FORMER_OAUTH_HANDLER)


def classes_of(values: Mapping[str, str]) -> list[str]:
    """The Java classes that the login names."""
    named = [
        of for name, of in values.items() if name.startswith("sasl.") and name.endswith(".class")
    ]
    return [name for name in (jaas.module(values.get("sasl.jaas.config", "")), *named) if name]


def unsupported(cause: str) -> OdlassoError:
    return OdlassoError(
        f"this Kafka login is not supported: {cause}. Use SCRAM, PLAIN, OAUTHBEARER with "
        f"{TOKEN_ENDPOINT}, or a client certificate. On Amazon MSK, turn on SASL/SCRAM or mutual "
        "TLS beside IAM, and give those brokers' addresses."
    )
