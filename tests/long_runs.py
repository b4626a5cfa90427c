"""Texts that make a careless scan slow, and how much longer work takes on ten times as much."""

import gc
import random
import time

# The most that ten times the length may multiply the time by.
BOUND = 15

# What stands before the run, what is repeated, and what follows. The last spoils a near match.
_RUNS = {
    "blanks": ("a", " ", "b"),
    "blanks around": ("", " \t\u00a0", "1"),
    "blanks in a number": ("1", " ", "x y"),
    "blanks after commas": ("", ",    ", "x"),
    "marks": ("a", "\u0301\u0316", ""),
    "marks by decomposition": ("\u0f40", "\u0f73", ""),
    "marks behind invisibles": ("a", "\u0301\u200b\u0316\x1b[m", ""),
    "quotes": ("", '"', ""),
    "escaped quotes": ('"', '\\"', ""),
    "terminal escapes": ("\x1b[", "0;", ""),
    "nesting": ("", '[{"a":', ""),
    "brackets": ("C(x, ", ")[", ""),
    "digits": ("", "7", ""),
    "digits and more": ("1.", "0", "1 x y"),
    "thousands": ("1", ",000", "0"),
    "dots": ("a", ".", "b"),
    "month": ("1 jan", "t", " -"),
}
_PIECES = [*" \t\n\"'\\.,:-+e07aZ_[]{}()\u0301\u0316\u0344\u0f73\u200b\u00a0Σ", "\x1b[", "\r\n"]
_ALPHABETS = {
    "random marks": [chr(code) for code in range(0x300, 0x34F)],
    # difflib passes over any letter that is more than 1% of a text.
    "rare letters": [chr(0x4E00 + code) for code in range(150)],
    "mixture": _PIECES,
}
KINDS = (*_RUNS, *_ALPHABETS, "mixed runs")


def long_text(kind, length, seed=0):
    """One of ``KINDS``, of about this length. A seed gives the same pattern at any length."""
    rng = random.Random(f"{kind} {seed}")
    if kind in _ALPHABETS:
        # A processor learns the branches of a short text, so a long one repeats the same stretch.
        stretch = "".join(rng.choices(_ALPHABETS[kind], k=500))
        return "a" + (stretch * (length // len(stretch) + 1))[:length]
    if kind == "mixed runs":
        units = ["".join(rng.choices(_PIECES, k=2)) for _ in range(8)]
        return "".join(unit * (length // 8 // len(unit)) for unit in units)
    before, unit, after = _RUNS[kind]
    return before + unit * (length // len(unit)) + after


def slowdown(work, short, long, clock=time.thread_time):
    """How many times as long ``work(long)`` takes as ``work(short)``, each at its best.

    Noise only adds time, so it tries again while that is above ``BOUND``. ``clock`` gives seconds.
    """

    def seconds(given, calls):
        start = clock()
        for _ in range(calls):
            work(given)
        return (clock() - start) / calls

    was_enabled = gc.isenabled()
    gc.disable()
    try:
        # The first call may import or compile. Quick work is then repeated, to outlast the noise.
        work(short)
        calls = 1
        while (best_short := seconds(short, calls)) * calls < 0.001:
            calls *= 4
        best_long, start = seconds(long, calls), clock()
        for attempt in range(30):
            if best_long <= BOUND * best_short or (attempt >= 2 and clock() - start > 3):
                break
            best_short = min(best_short, seconds(short, calls))
            best_long = min(best_long, seconds(long, calls))
        return best_long / best_short
    finally:
        if was_enabled:
            gc.enable()
