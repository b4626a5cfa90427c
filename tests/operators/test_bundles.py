"""Python's half of a bundle."""

import threading

import msgspec
import pytest

from operators._bundles import PAUSE, Bundles
from tests.operators.driver import encoded, records


def test_later_batches_and_bundles_of_left_work_use_the_first_batchs_names():
    seen = []

    def handle(kind, keys, own):
        yield PAUSE
        seen.extend(zip(keys, own.topics, own.values, strict=True))

    _, names, numbers, items = msgspec.msgpack.decode(
        encoded(records([(b"a", b"1"), (b"b", None), (b"a", b"3")]))
    )
    bundles, third = Bundles(handle), len(numbers) // 3
    for batch in (
        [False, names, numbers[:third], items[:2]],
        [True, [], numbers[third:], items[2:]],
        [True, [], b"", []],
    ):
        assert not seen
        list(bundles.take(msgspec.msgpack.encode(batch)))
    assert seen == [("a", "in", b"1"), ("b", "in", None), ("a", "in", b"3")]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_after_the_first_bundle_beam_has_no_sampling_thread_to_wait_for():
    from apache_beam.runners.worker.statesampler import StateSampler
    from apache_beam.utils.counters import CounterFactory

    bundles, alive = Bundles(lambda *_: iter(())), []
    sampler = StateSampler("stage", CounterFactory())
    for patience in (0, 10):
        others = set(threading.enumerate())
        sampler.start()
        try:
            list(bundles.take(encoded([])))
            for thread in (own := set(threading.enumerate()) - others):
                thread.join(patience)
            alive.append(any(thread.is_alive() for thread in own))
        finally:
            sampler.stop()
        sampler.reset()
    assert alive == [True, False]
