"""From Java's client properties to kafka-python's, and from its errors to ours."""

import contextlib
import functools
import importlib.util
import logging
import re
import ssl
from collections.abc import Iterator, Sequence
from typing import Any

from kafka import KafkaAdminClient, errors
from kafka.admin import ConfigResource

from job._clients.oauth import Tokens
from job._config import login
from job._config.kafka_properties import DEFAULT_MESSAGE_BYTES, TIMEOUT_SECONDS, KafkaProperties
from job._config.settings import KafkaSettings
from odlasso import OdlassoError


class _Refusals(logging.Handler):
    """kafka-python retries a refused login until it times out, and only logs the reason."""

    latest = ""

    def emit(self, record: logging.LogRecord) -> None:
        if cause := re.search(r"\w*(Authentication|SaslMechanism|\[SSL)[^(]*", record.getMessage()):
            self.latest = cause[0].strip()
        # If the refusal and the hang-up arrive together, it sees only the hang-up.
        elif not self.latest and "socket disconnected" in record.getMessage():
            self.latest = "it hung up, as it does when authentication fails"


_refusals = _Refusals(logging.WARNING)
logging.getLogger("kafka").addHandler(_refusals)

# Enough for a result of 100,000 coefficients.
TOPIC_MESSAGE_BYTES = 16 * 2**20

# Each client sets these for itself.
_NOT_PASSED = {"group_id", "transactional_id", "enable_auto_commit", "auto_offset_reset"}


class Connection:
    def __init__(self, settings: KafkaSettings) -> None:
        self.properties = KafkaProperties(settings)

    def open(self, client: Any, **own: Any) -> Any:
        """A kafka-python client, with the properties that it knows, over ``own``."""
        known, options = client.DEFAULT_CONFIG, {}
        for name, text in self.properties.values.items():
            if (option := name.replace(".", "_")) in known and option not in _NOT_PASSED:
                options[option] = _typed(name, text, known[option])
        options |= {
            "bootstrap_servers": self.properties.servers.split(","),
            "sasl_plain_username": self.properties.credential("username"),
            "sasl_plain_password": self.properties.credential("password"),
        }
        if (mechanism := login.mechanism_of(self.properties.values)) == login.OAUTH:
            options["sasl_oauth_token_provider"] = self._tokens
        elif mechanism == "AWS_MSK_IAM" and not importlib.util.find_spec("botocore"):
            raise login.unsupported(
                f"{mechanism} needs botocore here, and the job has no such login"
            )
        if "SSL" in self.properties.values.get("security.protocol", "").upper():
            options["ssl_context"] = self._tls()
        with self.explained():
            return client(**{"bootstrap_timeout_ms": 1000 * TIMEOUT_SECONDS, **own, **options})

    def largest_message(self, topic: str) -> int:
        """Also checks that the broker answers and that the topic exists."""
        with self.explained(), contextlib.closing(self.open(KafkaAdminClient)) as admin:
            if topic not in admin.list_topics():
                raise self.properties.missing(topic)
            limit = DEFAULT_MESSAGE_BYTES
            with contextlib.suppress(errors.AuthorizationError, KeyError):
                found = admin.describe_configs(
                    [ConfigResource("topic", topic)], config_filter="all"
                )
                limit = int(found["topic"][topic]["max.message.bytes"]["value"])
        return self.properties.within_request_size(limit)

    def create_topics(
        self, topics: Sequence[str], partitions: int, message_bytes: int = TOPIC_MESSAGE_BYTES
    ) -> list[str]:
        """Create those that are missing, with the broker's default replication, and name them."""
        layout = {
            "num_partitions": partitions,
            "replication_factor": -1,
            "configs": {"max.message.bytes": str(message_bytes)},
        }
        with self.explained(), contextlib.closing(self.open(KafkaAdminClient)) as admin:
            existing = set(admin.list_topics())
            if missing := [topic for topic in topics if topic not in existing]:
                admin.create_topics(dict.fromkeys(missing, layout), wait_for_metadata=True)
        return missing

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except (errors.KafkaTimeoutError, errors.KafkaConnectionError):
            raise self.properties.unreachable(_refusals.latest) from None
        except (errors.KafkaError, ssl.SSLError) as error:
            cause = self.properties.masked(str(error))
            raise OdlassoError(f"Kafka at {self.properties.servers}: {cause}") from None

    @functools.cached_property
    def _tokens(self) -> Tokens:
        tokens = Tokens(self.properties.values)
        # kafka-python would take a failure here for a broker that does not answer.
        tokens.token()
        return tokens

    def _tls(self) -> ssl.SSLContext:
        values = self.properties.values
        for store in ("truststore", "keystore"):
            if f"ssl.{store}.location" in values and values.get(f"ssl.{store}.type") != "PEM":
                raise OdlassoError(
                    f"the Python clients read certificates only as PEM; export the {store}, and "
                    f"set ssl.{store}.type=PEM"
                )
        try:
            context = ssl.create_default_context(
                cafile=values.get("ssl.truststore.location"),
                cadata=values.get("ssl.truststore.certificates"),
            )
            if keystore := values.get("ssl.keystore.location"):
                context.load_cert_chain(keystore, password=values.get("ssl.key.password", ""))
        except OSError as error:
            raise OdlassoError(f"cannot load the TLS truststore or keystore: {error}") from None
        context.check_hostname = values.get("ssl.endpoint.identification.algorithm") != ""
        return context


def _typed(name: str, text: str, default: object) -> object:
    if name == "acks" and text == "all":
        return -1
    if name == "compression.type" and text == "none":
        return None
    if isinstance(default, bool):
        return text.lower() == "true"
    if isinstance(default, int | float) or name.endswith((".bytes", ".ms")):
        try:
            return int(text)
        except ValueError:
            raise OdlassoError(f"the Kafka property {name} must be a whole number") from None
    return text
