"""The options of a JAAS login entry, read and written by the rules of Java's StreamTokenizer."""

import re
from collections.abc import Mapping

_TOKEN = re.compile(
    r"""/\*.*?\*/ | /[^\n]* | "(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*' | [=;] | [^\s=;"'/]+""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r"\\([0-3][0-7]{2}|[0-7]{1,2}|.)", re.DOTALL)
_CONTROLS = dict(zip("abfnrtv", "\a\b\f\n\r\t\v", strict=True))


def options(entry: str) -> dict[str, str]:
    r"""A value may be bare, or in either kind of quotes.

    >>> options("Module required user=me /* note */ password='a\\'b=c/d';")
    {'user': 'me', 'password': "a'b=c/d"}
    """
    tokens = _tokens(entry)
    triples = zip(tokens, tokens[1:], tokens[2:], strict=False)
    return {_unquoted(name): _unquoted(value) for name, sign, value in triples if sign == "="}


def module(entry: str) -> str | None:
    return next(iter(_tokens(entry)), None)


def entry(module: str, values: Mapping[str, str]) -> str:
    escaped = {name: re.sub(r'["\\]', r"\\\g<0>", value) for name, value in values.items()}
    listed = " ".join(f'{name}="{value}"' for name, value in escaped.items())
    return f"{module} required {listed};"


def _tokens(entry: str) -> list[str]:
    return [token for token in _TOKEN.findall(entry) if not token.startswith("/")]


def _unquoted(token: str) -> str:
    return _ESCAPE.sub(_unescaped, token[1:-1]) if token[0] in "\"'" else token


def _unescaped(escape: re.Match[str]) -> str:
    code = escape[1]
    return chr(int(code, 8)) if code[0] in "01234567" else _CONTROLS.get(code, code)
