"""The timing rules, with a clock that the test moves. The real timers are tried in tests/job."""

from operators._silence import Silence


class Key:
    """One key's state and timers."""

    def __init__(self, idle_after, expired_after):
        self.now, self.timers, self._value = 0, set(), None
        self._spans = idle_after, expired_after
        self.restart()

    def restart(self):
        self._silence = Silence(*self._spans, self.now)

    def silence(self):
        return self._value

    def keep_silence(self, value):
        self._value = value

    def hear(self):
        self.timers |= {self._silence.heard(self, self.now)} - {None}

    def run_until(self, time):
        verdicts = []
        while self.timers and (due := min(self.timers)) <= time:
            self.timers.remove(due)
            self.now = max(self.now, due)
            verdict, then = self._silence.check(self, due, self.now)
            self.timers |= {then} - {None}
            verdicts.append((self.now, verdict))
        self.now = time
        return [verdict for verdict in verdicts if verdict[1] != "active"]


def test_silence_counts_from_the_last_message_with_one_timer():
    key = Key(10, 100)
    for time in range(0, 50, 7):
        assert key.run_until(time) == []
        key.hear()
        assert len(key.timers) == 1
    assert key.run_until(1000) == [(59, "idle"), (149, "expired")]
    assert key.silence() is None


def test_a_key_that_speaks_again_goes_idle_again():
    key = Key(10, 100)
    key.hear()
    assert key.run_until(30) == [(10, "idle")]
    key.hear()
    assert key.run_until(1000) == [(40, "idle"), (130, "expired")]


def test_downtime_does_not_expire_a_key():
    key = Key(None, 100)
    key.hear()
    key.now = 5000
    key.restart()
    assert key.run_until(9000) == [(5100, "expired")]
