"""`--help`, `odlasso explain`, and the page on warnings behind it."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
import typer

from job._cli import app
from job._cli.help_layout import HEADINGS, MAIN
from job._config.layers import FIELDS
from odlasso._runtime import remedies
from tests.job.dashboard.made_up import result
from tests.support import ROOT, odlasso, refusal, succeeded

# Texts that start as a warning does, and are none.
NOT_WARNINGS = {"ambiguous", "background"}


def test_the_page_has_a_section_for_each_warning_in_the_code_and_no_other():
    files = [file for top in ("odlasso", "operators") for file in (ROOT / top).rglob("*.py")]
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_bytes()))]
    later_parts = {
        of for node in nodes if isinstance(node, ast.JoinedStr) for of in node.values[1:]
    }
    texts = (of.value for of in nodes if isinstance(of, ast.Constant) and of not in later_parts)
    starts = (re.match(r"([a-z_0-9]+): ", text) for text in texts if isinstance(text, str))
    assert sorted({start[1] for start in starts if start} - NOT_WARNINGS) == list(remedies())


def test_a_remedy_is_plain_paragraphs_with_paths_that_exist():
    for paragraphs in remedies().values():
        assert len(paragraphs) >= 2
        assert not [of for of in paragraphs if re.search(r"\]\(|\n|^[|#*-]|```", of)]
    text = " ".join(of for paragraphs in remedies().values() for of in paragraphs)
    paths = set(re.findall(r"\((\S+\.md)\)", text))
    assert {"docs/how-to/controls.md", "docs/reference/method.md"} <= paths
    assert [path for path in paths if not (ROOT / path).is_file()] == []


def test_explain_prints_what_the_page_shows():
    page = (ROOT / "docs/reference/warnings.md").read_text()
    assert f"```text\n{succeeded(odlasso('explain', 'autocorrelation'))}```" in page
    assert succeeded(odlasso("explain", "Not-Sparse: many")).startswith("not_sparse\n")
    assert succeeded(odlasso("explain")).split() == re.findall(r"^## (.*)", page, re.M)
    assert "Did you mean 'drift'?" in refusal(odlasso("explain", "drfit"))


def test_each_view_follows_a_warning_with_its_remedy():
    told = ("sample_ratio: one", "drift: two", "of_a_later_release: three")
    shown = result(1, warnings=told)
    for view in (str(shown), shown._repr_html_()):
        assert re.findall(r"odlasso explain (\w+)", view) == ["sample_ratio", "drift"]
    assert "Warning drift: two\n  What to do: odlasso explain drift\n" in str(shown)
    assert "set <code>half_life</code> so that" in shown._repr_html_()
    assert "odlasso explain sample_ratio" in shown.plot().layout.title.text


def test_only_what_a_person_reads_has_the_pointer(tmp_path):
    x, y = np.random.default_rng(0).normal(size=(2, 50))
    pd.DataFrame({"x": x, "twin": x, "y": y}).to_csv(file := tmp_path / "rows.csv", index=False)
    command, pointer = (
        ("fit", file, "--response", "y", "--format"),
        "odlasso explain not_identified",
    )
    assert pointer in succeeded(odlasso(*command, "table"))
    assert pointer in odlasso(*command, "csv").stderr
    message = succeeded(odlasso(*command, "jsonl"))
    assert "not_identified: " in message
    assert "odlasso explain" not in message


def test_every_setting_has_one_heading():
    assert sorted(" ".join(HEADINGS.values()).split()) == sorted(FIELDS)


@pytest.mark.parametrize("name", typer.main.get_command(app).commands)
def test_help_opens_with_a_dozen_flags_at_most_and_has_each_flag_once(name):
    shown = succeeded(odlasso(name, "--help"))
    params = typer.main.get_command(app).commands[name].params
    options = {of.name: of.opts[0] for of in params if of.param_type_name == "option"}
    flags = re.compile(r"^  (--[\w-]+)", re.M)
    listed = shown[re.search(r"^(Main options|Options):$", shown, re.M).end() :]
    assert sorted(flags.findall(listed)) == sorted(options.values())
    first = flags.findall(listed.partition("\n\n")[0])
    assert len(first) <= 12
    assert first == [options[of] for of in (MAIN[name].split() if name in MAIN else options)]


def test_the_job_has_a_flag_for_each_setting_of_a_model_that_fit_has():
    fit, run = (typer.main.get_command(app).commands[name].params for name in ("fit", "run"))
    only_for_files = {"file", "format", "save", "delimiter", "encoding", "sheet"}
    assert {of.name for of in fit} - {of.name for of in run} == only_for_files
