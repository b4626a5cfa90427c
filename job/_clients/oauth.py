"""OAUTHBEARER tokens for kafka-python, from the properties that Java's client takes."""

import math
import time
from base64 import b64encode
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote_plus, urlsplit
from urllib.request import url2pathname

from kafka.net.sasl.oauth import AbstractTokenProvider

from job._config import jaas, login
from job._config.kafka_properties import TIMEOUT_SECONDS
from odlasso import OdlassoError

_CREDENTIALS = "sasl.oauthbearer.client.credentials.client"
_RETRIEVERS = ("DefaultJwtRetriever", "ClientCredentialsJwtRetriever", "FileJwtRetriever")
# Java's default for sasl.login.refresh.window.factor.
_RENEWED_AFTER = 0.8


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """By the client-credentials grant, or from a file that something else keeps fresh."""

    def __init__(self, values: Mapping[str, str]) -> None:
        if not login.has_kafkas_handler(values):
            raise login.unsupported(f"{values[login.LOGIN_HANDLER]} is a plug-in for Java")
        if login.TOKEN_ENDPOINT not in values:
            raise login.unsupported(f"{login.OAUTH} has no token endpoint")
        retriever = values.get("sasl.oauthbearer.jwt.retriever.class", _RETRIEVERS[0])
        if not retriever.endswith(_RETRIEVERS):
            raise OdlassoError(
                f"only `odlasso run` can use {retriever}. Give this command a client id and "
                "secret, or a file: URL of a token as the endpoint."
            )
        self._values, self._url = values, values[login.TOKEN_ENDPOINT]
        self._options = jaas.options(values.get("sasl.jaas.config", ""))
        self._token, self._renewal = "", -math.inf

    def token(self) -> str:
        try:
            if (url := urlsplit(self._url)).scheme == "file":
                return Path(url2pathname(url.path)).read_text().strip()
            if time.monotonic() >= self._renewal:
                self._renew()
        except (OSError, ValueError, KeyError, TypeError) as error:
            cause = f"its answer has no {error}" if isinstance(error, KeyError) else error
            raise OdlassoError(f"cannot get a token from {self._url}: {cause}") from None
        return self._token

    def extensions(self) -> dict[str, str]:
        named = {name: of for name, of in self._options.items() if name.startswith("extension_")}
        return {name.removeprefix("extension_"): value for name, value in named.items()}

    def _renew(self) -> None:
        # Every command that speaks to Kafka would wait for it.
        import requests

        values, options, asked = self._values, self._options, time.monotonic()
        client = values.get(f"{_CREDENTIALS}.id", options.get("clientId"))
        secret = values.get(f"{_CREDENTIALS}.secret", options.get("clientSecret"))
        if not (client and secret):
            raise OdlassoError(f"{login.OAUTH} needs {_CREDENTIALS}.id and {_CREDENTIALS}.secret")
        if values.get("sasl.oauthbearer.header.urlencode", "").lower() == "true":
            client, secret = quote_plus(client), quote_plus(secret)
        scope = values.get("sasl.oauthbearer.scope", options.get("scope"))
        reply = requests.post(
            self._url,
            data={"grant_type": "client_credentials", "scope": scope or None},
            # requests would encode a login as Latin-1, and Java does as UTF-8.
            headers={"Authorization": f"Basic {b64encode(f'{client}:{secret}'.encode()).decode()}"},
            verify=options.get("ssl.truststore.location", True),
            timeout=TIMEOUT_SECONDS,
        )
        reply.raise_for_status()
        answer = reply.json()
        self._token = answer["access_token"]
        self._renewal = asked + _RENEWED_AFTER * float(answer.get("expires_in", 0))
