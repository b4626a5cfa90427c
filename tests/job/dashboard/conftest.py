import contextlib
import os
import re
import signal
import subprocess
import sys

import pytest

from job._dashboard.report import read_history, render
from tests.job.dashboard.browser import Browser
from tests.support import wait_for


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with contextlib.closing(Browser(tmp_path_factory.mktemp("profile"))) as browser:
        yield browser


@pytest.fixture(scope="session")
def serving(tmp_path_factory):
    """A context manager: a command that prints the page's address, and ends well on Ctrl-C."""

    @contextlib.contextmanager
    def serve(*arguments, env=None):
        log = tmp_path_factory.mktemp("dashboard") / "log"
        with log.open("w") as output:
            process = subprocess.Popen(
                [sys.executable, "-m", "job", *map(str, arguments)],
                stdout=output,
                stderr=output,
                env={**os.environ, **(env or {})},
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )

        def address():
            assert process.poll() is None, log.read_text()
            return re.search(r"Dashboard: (http://127\.0\.0\.1:\d+/)\n", log.read_text())

        try:
            process.address, process.log = wait_for(address, "the address")[1], log
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            try:
                process.wait(60)
            finally:
                process.kill()
        assert process.returncode == 0, log.read_text()
        assert "Traceback" not in log.read_text()

    return serve


@pytest.fixture(params=[1280, 390])
def sized(browser, request):
    """The browser as wide as a laptop and as a phone, and with nothing to complain of."""
    browser.resize(request.param)
    yield browser
    browser.driver.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert browser.complaints() == []


@pytest.fixture(scope="session")
def report_of(tmp_path_factory):
    """The address of a report of these lines."""

    def write(lines):
        folder = tmp_path_factory.mktemp("report")
        (folder / "results.jsonl").write_text("\n".join(lines), encoding="utf-8")
        history = read_history(str(folder / "results.jsonl"))
        (folder / "report.html").write_bytes(render(history, "results"))
        return (folder / "report.html").as_uri()

    return write
