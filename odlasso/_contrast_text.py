"""A contrast as text, for the flags and the environment."""

import math
import re
from collections.abc import Iterator, Mapping

from odlasso._errors import OdlassoError

_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_FACTOR = re.compile(rf"({_NUMBER})\s*\*")
_UNFINISHED_NUMBER = re.compile(r"\s*[\d.]+[eE]")


def weights_of(contrast: Mapping[str, float] | str) -> dict[str, float]:
    """Each coefficient's weight, checked.

    >>> weights_of("arm[B] - 0.5*arm[C] - 1e-1 * I(x - 1)")
    {'arm[B]': 1.0, 'arm[C]': -0.5, 'I(x - 1)': -0.1}
    >>> weights_of("arm[B]=1, `a-b`=-1")
    {'arm[B]': 1.0, 'a-b': -1.0}
    """
    weights: dict[str, float] = {}
    for name, weight in _terms(contrast) if isinstance(contrast, str) else contrast.items():
        if not math.isfinite(weight):
            raise OdlassoError(f"in a contrast, the weight of {name!r} is {weight}")
        weights[name] = weights.get(name, 0.0) + weight
    if not any(weights.values()):
        raise OdlassoError(f"the contrast {contrast!r} gives no coefficient a weight")
    return {name: weight for name, weight in weights.items() if weight}


def _terms(text: str) -> Iterator[tuple[str, float]]:
    try:
        if len(_split(text, "=")) > 1:
            for _, entry in _split(text, ","):
                (_, name), (_, weight) = _split(entry, "=")
                yield _name(name), float(weight)
            return
        terms = _split(text, "+-")
        for sign, term in terms if terms[0][1].strip() or not terms[1:] else terms[1:]:
            factor = _FACTOR.match(term := term.strip())
            size = float(factor[1]) if factor else 1.0
            yield _name(term[factor.end() if factor else 0 :]), -size if sign == "-" else size
    except ValueError:
        raise OdlassoError(
            f"cannot read the contrast {text!r}; write it as 'arm[B] - arm[C]' or '0.5*a + 0.5*b', "
            "with backticks around a name that has a sign in it"
        ) from None


def _name(text: str) -> str:
    if not (name := text.strip().replace("`", "")):
        raise ValueError
    return name


def _split(text: str, marks: str) -> list[tuple[str, str]]:
    """The pieces, each with the mark before it. Brackets and backticks protect what they hold."""
    pieces, before, start, depth, is_quoted = [], "", 0, 0, False
    for at, letter in enumerate(text):
        is_quoted ^= letter == "`"
        if is_quoted:
            continue
        depth += (letter in "([") - (letter in ")]")
        if letter in marks and not depth and not _UNFINISHED_NUMBER.fullmatch(text, start, at):
            pieces.append((before, text[start:at]))
            before, start = letter, at + 1
    return [*pieces, (before, text[start:])]
