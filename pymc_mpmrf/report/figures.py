"""Formatting amounts, shares and levels as text."""

import numpy as np


def amount(value: float, like: float | None = None) -> str:
    """An amount as text, to about four digits, or to the decimals that ``like`` would get."""
    if not np.isfinite(value):
        return "infinite" if value > 0 else "undefined"
    size = abs(value if like is None or not np.isfinite(like) else like)
    return f"{value:,.{max(3 - int(np.floor(np.log10(size))), 0) if size else 0}f}"


def percent(share: float) -> str:
    return f"{share:.1%}" if np.isfinite(share) else "undefined"


def level(kappa: float) -> str:
    return f"{100 * kappa:.10g}%"
