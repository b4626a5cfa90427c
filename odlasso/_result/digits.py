"""How many digits a table shows: a number ends where its standard error's second digit is."""

import math

# Outside these sizes, plain decimals are no easier to read than an exponent.
_SMALLEST_PLAIN, _LARGEST_PLAIN = 1e-4, 1e10
# A double has no more.
_MOST_DIGITS = 15


def rounded(value: float, error: float, sign: str = "") -> str:
    """``sign`` is "+" to show that of a positive value. Without an error, it has six digits.

    >>> rounded(1234567.8, 0.02), rounded(-6.0731, 0.127), rounded(52714.3, 4200)
    ('1234567.800', '-6.07', '52714')
    >>> rounded(-1.7912e-5, 4e-6), rounded(3.14159e20, 2e18), rounded(math.pi, math.nan)
    ('-1.79e-05', '3.142e+20', '3.14159')
    """
    if math.isnan(value):
        return "-"
    if math.isinf(value) or not 0 < error < math.inf:
        return format(value, f"{sign}.6g")
    size = max(abs(value), error)
    last = max(_exponent(error, 2) - 1, _exponent(size) + 1 - _MOST_DIGITS)
    if size < _SMALLEST_PLAIN or (size >= _LARGEST_PLAIN and last > 0):
        return format(value, f"{sign}.{max(_exponent(value) - last, 0) if value else 0}e")
    return format(value, f"{sign}.{max(-last, 0)}f")


def rounded_ratio(ratio: float, log_error: float) -> str:
    """A ratio or one of its limits, given the standard error of its logarithm.

    However wide the interval is, two digits are left, so that a lower limit does not read as 0.

    >>> rounded_ratio(1.0000312, 4e-6), rounded_ratio(0.00561, 3.0)
    ('1.0000312', '0.0056')
    """
    return rounded(ratio, ratio * min(log_error, 1.0))


def statistic(value: float) -> str:
    """A t or a Wald statistic.

    >>> statistic(-47.9), statistic(6.17e15), statistic(math.nan)
    ('-47.90', '6.2e+15', '-')
    """
    return "-" if math.isnan(value) else format(value, ".2f" if abs(value) < 1e6 else ".1e")


def limit_headings(level: float) -> tuple[str, str]:
    """
    >>> limit_headings(0.95), limit_headings(0.99999)
    (('[0.025', '0.975]'), ('[5e-06', '0.999995]'))
    """
    tail = (1 - level) / 2
    return f"[{tail:.4g}", f"{1 - float(f'{tail:.4g}'):.12g}]"


def _exponent(value: float, n_digits: int = _MOST_DIGITS) -> int:
    """Of the first digit, once the value is rounded to ``n_digits``."""
    return int(f"{value:.{n_digits - 1}e}".partition("e")[2])
