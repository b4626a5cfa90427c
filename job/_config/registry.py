"""The schema registry's login and certificates, by the names that Confluent's clients use."""

import re
from pathlib import Path

from job._config.kafka_properties import KafkaProperties
from odlasso import OdlassoError
from odlasso._runtime import Address

# Confluent Cloud wants these beside a token.
_HEADERS = {
    "bearer.auth.logical.cluster": "target-sr-cluster",
    "bearer.auth.identity.pool.id": "Confluent-Identity-Pool-Id",
}


def address_of(url: str, properties: KafkaProperties) -> Address:
    values, login = properties.values, None

    def given(name: str) -> str | None:
        return values.get(f"schema.registry.{name}", values.get(name))

    headers = {header: value for name, header in _HEADERS.items() if (value := given(name))}
    if token := (given("bearer.auth.token") or "").strip():
        if not re.fullmatch(r"[!-~]+", token):
            raise OdlassoError("bearer.auth.token must be one word of ASCII, without 'Bearer'")
        headers["Authorization"] = f"Bearer {token}"
    elif info := given("basic.auth.user.info"):
        user, colon, password = info.partition(":")
        if not colon:
            raise OdlassoError("basic.auth.user.info must have the form USER:PASSWORD")
        login = user, password
    elif values.get("basic.auth.credentials.source") == "SASL_INHERIT":
        login = properties.credential("username") or "", properties.credential("password") or ""

    def pem(store: str) -> str | None:
        if not (path := values.get(f"schema.registry.ssl.{store}.location")):
            return None
        if values.get(f"schema.registry.ssl.{store}.type", "PEM") != "PEM":
            raise OdlassoError(f"the schema registry's {store} must be a PEM file")
        # The workers have another working folder.
        return str(Path(path).absolute())

    return Address(url, login, pem("truststore"), pem("keystore"), headers)
