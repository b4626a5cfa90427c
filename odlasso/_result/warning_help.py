"""What each warning means and what to do about it, from the manual's page on warnings."""

import functools
import posixpath
import re
from importlib import resources

# In a checkout, warnings.md beside this file is a link to the page. A wheel has its content.
PAGE = "docs/reference/warnings.md"


@functools.cache
def remedies() -> dict[str, list[str]]:
    """Each warning's paragraphs by its name, as plain text. Code keeps its backticks."""
    page = resources.files(__package__).joinpath("warnings.md").read_text(encoding="utf-8")
    sections = (section.strip().split("\n\n") for section in page.split("\n## ")[1:])
    return {name: list(map(_plain, paragraphs)) for name, *paragraphs in sections}


def name_of(warning: str) -> str:
    return warning.partition(":")[0]


def pointer(warning: str) -> str:
    """What follows a warning that a person reads. A later release's warning may have no section.

    >>> pointer("drift: the coefficient has changed"), pointer("unheard_of: this")
    ('What to do: odlasso explain drift', '')
    """
    return f"What to do: odlasso explain {name}" if (name := name_of(warning)) in remedies() else ""


def _plain(paragraph: str) -> str:
    def words_and_path(link: re.Match[str]) -> str:
        words, page = link.groups()
        if not page:
            return words
        return f"{words} ({posixpath.normpath(posixpath.join(posixpath.dirname(PAGE), page))})"

    return re.sub(r"\[([^]]+)\]\(([^)#]*)[^)]*\)", words_and_path, " ".join(paragraph.split()))
