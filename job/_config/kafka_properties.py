"""Kafka client properties by their Java names, with their secrets filled in."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from job._config import jaas
from job._config.settings import KafkaSettings
from odlasso import OdlassoError

DEFAULT_SERVERS = "127.0.0.1:9092"
# How long a command waits for a broker before it gives up.
TIMEOUT_SECONDS = 10
# Kafka's own default, assumed where a topic's limit cannot be read.
DEFAULT_MESSAGE_BYTES = 2**20
# What Kafka adds to a record's key and value, and some more.
RECORD_OVERHEAD = 256

_SECRET = re.compile(
    r"password|passphrase|secret|jaas\.config|keystore\.key|user\.info|auth\.token$"
)
_REFERENCE = re.compile(r"\$\{(env|file):([^}]+)\}")
_SERVER = re.compile(r"\s*(?:([\w.%-]+)://)?([^\s/@]+:\d{1,5})\s*")
_PROTOCOLS = {"PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"}


class KafkaProperties:
    """``values`` holds secrets, so it is never printed, and ``masked`` cleans others' errors."""

    def __init__(self, settings: KafkaSettings) -> None:
        given = {**_read_properties(settings.kafka_config), **settings.kafka}
        self.values = {name: _resolved(name, value) for name, value in given.items()}
        references = (found for value in given.values() for found in _REFERENCE.findall(value))
        self._variables = {"ODLASSO_KAFKA", *(name for kind, name in references if kind == "env")}
        listed = self.values.get("bootstrap.servers", DEFAULT_SERVERS)
        addresses = []
        for server in (settings.bootstrap_servers or listed).rstrip(", ").split(","):
            if not (parts := _SERVER.fullmatch(server)):
                raise OdlassoError("bootstrap_servers must have the form host:port,host:port")
            # Java ignores a listener's name before the host, but this one can mean only one thing.
            if (protocol := (parts[1] or "").upper()) in _PROTOCOLS:
                self.values.setdefault("security.protocol", protocol)
            addresses.append(parts[2])
        self.servers = self.values["bootstrap.servers"] = ",".join(addresses)

    def credential(self, name: str) -> str | None:
        """The SASL ``username`` or ``password``, whichever way it was given."""
        login = jaas.options(self.values.get("sasl.jaas.config", ""))
        return login.get(name, self.values.get(f"sasl.{name}"))

    def within_request_size(self, limit: int) -> int:
        if not (size := self.values.get("max.request.size", str(limit))).isdecimal():
            raise OdlassoError("the Kafka property max.request.size must be a whole number")
        return min(limit, int(size))

    def clear_environment(self) -> None:
        """Flink writes the environment of its Python workers to its log, so secrets must leave."""
        for name in self._variables - {"PATH", "HOME"}:
            os.environ.pop(name, None)

    def masked(self, text: str) -> str:
        login = jaas.options(self.values.get("sasl.jaas.config", ""))
        for name, value in (*self.values.items(), *login.items()):
            if value and _SECRET.search(name.lower()):
                text = text.replace(value, "[hidden]")
        return text

    def unreachable(self, cause: str = "") -> OdlassoError:
        return OdlassoError(
            f"cannot reach Kafka at {self.servers}{self.masked(cause and f' ({cause})')}. Check "
            "bootstrap_servers and security.protocol, or start a broker with `odlasso broker`."
        )

    def missing(self, topic: str) -> OdlassoError:
        return OdlassoError(
            f"the topic {topic!r} does not exist at {self.servers}. Check its name, or create it "
            "with `odlasso topics`."
        )


def refuse_plain_secrets(flags: Mapping[str, str]) -> None:
    for name, value in flags.items():
        login = jaas.options(value) if "jaas" in name else {}
        passwords = [text for option, text in login.items() if _SECRET.search(option.lower())]
        if _SECRET.search(name) and not all(map(_REFERENCE.search, passwords or [value])):
            raise OdlassoError(
                f"{name} is a secret, and other users can see a command line. Give it as "
                "'${env:VARIABLE}' or '${file:PATH}', or in a file."
            )


def _resolved(name: str, value: str) -> str:
    def look_up(reference: re.Match[str]) -> str:
        kind, where = reference.groups()
        if kind == "file":
            return _read(where, f"the file for {name}").rstrip("\r\n")
        if where not in os.environ:
            raise OdlassoError(f"{name} needs the environment variable {where}, which is not set")
        return os.environ[where]

    return _REFERENCE.sub(look_up, value)


def _read_properties(path: str | None) -> dict[str, str]:
    # It loads urllib, which every command would wait for.
    import javaproperties

    try:
        properties = javaproperties.loads(_read(path, "kafka_config") if path else "")
    except javaproperties.InvalidUEscapeError:
        raise OdlassoError(f"{path} has a malformed \\u escape; write a backslash as two") from None
    # Kafka trims every value.
    return {name: value.strip() for name, value in properties.items()}


def _read(path: str, what: str) -> str:
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise OdlassoError(f"cannot read {what}, {path}: {error.strerror}") from None
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        # The encoding that Java reads and writes such files in.
        return data.decode("latin-1")
