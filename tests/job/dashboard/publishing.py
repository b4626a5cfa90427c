"""Writing to the results topic in the job's place."""

import contextlib

from kafka import KafkaProducer


def publish(broker, topic, *values):
    with contextlib.closing(KafkaProducer(bootstrap_servers=broker.address)) as producer:
        encoded = (value.encode() if isinstance(value, str) else value for value in values)
        for sent in [producer.send(topic, value=of, key=b"other", partition=0) for of in encoded]:
            sent.get()
