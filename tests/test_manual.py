"""The README, the tutorial and the pages with Python are run as they are written."""

import contextlib
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from job._local.processes import Child, free_port
from tests.job.dashboard.browser import Browser
from tests.support import ROOT, succeeded, wait_for

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
SERVERS = ("odlasso broker", "odlasso run", "odlasso dashboard")


def blocks(page):
    """Each with its language."""
    return re.findall(r"^```(\w*)\n(.*?)^```$", (ROOT / page).read_text(), re.M | re.S)


def shell(script, folder, **variables):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "PATH": path, **variables}
    command = ["bash", "-euo", "pipefail", "-c", script]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def shows(output, expected):
    """All of its lines, which may leave out the frame of a table, and have … for a time."""
    return all(part in output for part in re.split("[\n…]", expected))


@pytest.mark.parametrize(
    "page", ["README.md", *(f"docs/how-to/{of}.md" for of in ("library", "controls", "watching"))]
)
def test_the_python_of_a_page_runs_in_its_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    for language, code in blocks(page):
        if language == "python":
            exec(code, scope)
    assert scope["model"].summary().confirmed


def test_the_page_on_experiments(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scope, shown = {}, []
    for language, code in blocks("docs/tutorials/experiments.md"):
        if language == "python":
            exec(code, scope)
        elif language == "sh":
            shown.append(succeeded(shell(code, tmp_path)))
        else:
            assert shows(capsys.readouterr().out, code)
    assert scope["best"].lift_lower < 0.05 < scope["best"].lift_upper
    assert scope["result"].segments["device"].p_value < 0.05

    sums = scope["visits"].groupby("arm")[["clicks", "views"]].sum()
    rates, (b, c) = sums.clicks / sums.views, scope["ratio"].summary().effects
    assert [b.control_mean, b.mean, c.mean] == pytest.approx(list(rates), rel=1e-9)
    ratio, contrast, responses = shown
    assert shows(ratio, "\n".join(str(scope["ratio"].summary()).splitlines()[3:7]))
    assert re.search(r"^b_c +\d", contrast, re.M)
    assert re.findall(r"^(\w+): least squares", responses, re.M) == ["clicks", "views"]


def test_the_page_on_the_dashboard(tmp_path):
    ((_, commands),) = blocks("docs/how-to/dashboard.md")
    succeeded(shell(commands, tmp_path))
    with contextlib.closing(Browser(tmp_path / "profile")) as browser:
        browser.resize(1280, 720)
        browser.open((tmp_path / "report.html").as_uri())
        browser.await_text("#models-title", "Effect of B, in 30 models")
        marked = browser.texts("#models-table .confirmed td:first-child")
        assert sorted(map(int, marked)) == [store for store in range(1, 31) if store % 10 < 3]
        # This is the picture in the manual.
        browser.driver.save_screenshot(tmp_path / "all-models.png")


@pytest.mark.flink
def test_the_two_commands_of_the_readme():
    (commands,) = (code for language, code in blocks("README.md") if language == "sh")
    (table,) = (code for language, code in blocks("README.md") if language == "text")
    demo, tests = (line.partition("#")[0] for line in commands.splitlines())
    shown = succeeded(shell(demo, ROOT))
    assert shows(shown, table)
    assert " passed" in succeeded(shell(f"{tests} odlasso/_errors.py -p no:cacheprovider", ROOT))


@pytest.mark.flink
def test_the_tutorial(tmp_path):
    # The first two install what this test already has.
    _, _, *steps = blocks("docs/tutorials/getting-started.md")
    kafka, page = free_port(), free_port()
    ports = {"odlasso broker": ["--port", str(kafka)], "odlasso dashboard": ["--port", str(page)]}
    variables = {"ODLASSO_BOOTSTRAP_SERVERS": f"127.0.0.1:{kafka}"}
    with contextlib.ExitStack() as terminals:
        for (language, code), (after, expected) in zip(steps, [*steps[1:], ("", "")], strict=True):
            if language != "sh":
                continue
            expected = expected.replace(":9092", f":{kafka}").replace(":8050", f":{page}")
            expected = expected if after == "text" else ""
            if code.startswith(SERVERS):
                arguments = [*shlex.split(code)[1:], *ports.get(code.strip(), [])]
                terminals.enter_context(terminal(arguments, tmp_path, variables, expected))
            elif code.startswith("odlasso watch"):
                await_shown(code, tmp_path, variables, expected)
            else:
                assert shows(succeeded(shell(code, tmp_path, **variables)), expected)
            if "Warning drift" in expected:
                look_at_the_drift(f"http://127.0.0.1:{page}/", tmp_path)


@contextlib.contextmanager
def terminal(arguments, folder, variables, ready):
    command, log = [sys.executable, "-m", "job", *arguments], folder / f"{arguments[0]}.log"
    # A test run in the background ignores Ctrl-C, and so would its children.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    child = Child(arguments[0], command, log, os.environ | variables)
    signal.signal(signal.SIGINT, usual)
    try:
        child.wait_until(lambda: shows(log.read_text(), ready))
        yield
        child.process.send_signal(signal.SIGINT)
        assert child.process.wait(120) == 0, log.read_text()
    finally:
        child.kill()


def await_shown(code, folder, variables, expected):
    def latest():
        # Away from a terminal, `watch` prints each table as it catches up.
        print(output := succeeded(shell(code, folder, **variables)).strip().split("\n\n")[-1])
        return output

    wait_for(lambda: shows(latest(), expected), expected)


def look_at_the_drift(address, folder):
    with contextlib.closing(Browser(folder / "profile")) as browser:
        browser.resize(1280, 880)
        browser.open(address)
        browser.await_window(40)
        browser.await_text("body", "the coefficient has changed for 'price'")
        # This is the picture in the manual.
        browser.driver.save_screenshot(folder / "dashboard.png")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", of).lower().replace(" ", "-") for of in titles]
