"""Priors in the terms that people state them in, and as text for settings."""

import ast
import functools
import inspect
import math
from typing import Any

from scipy import stats

from osmc.inference.model.namespaces import nearest_name

# SciPy takes a millisecond and 10 kB for each distribution, and every population has its own model.
_shared = functools.lru_cache(maxsize=256)


@_shared
def uniform(low: float, high: float) -> Any:
    return stats.uniform(low, high - low)


@_shared
def normal(mean: float, sd: float, low: float = -math.inf, high: float = math.inf) -> Any:
    if (low, high) == (-math.inf, math.inf):
        return stats.norm(mean, sd)
    return stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)


@_shared
def lognormal(median: float, sigma: float, low: float = 0.0) -> Any:
    return stats.lognorm(sigma, low, median - low)


@_shared
def loglaplace(median: float, scale: float) -> Any:
    return stats.loglaplace(1 / scale, scale=median)


@_shared
def logitnormal(median: float, sigma: float) -> Any:
    return stats.johnsonsb(math.log(1 / median - 1) / sigma, 1 / sigma)


@_shared
def loguniform(low: float, high: float) -> Any:
    return stats.loguniform(low, high)


@_shared
def gamma(shape: float, rate: float) -> Any:
    return stats.gamma(shape, scale=1 / rate)


@_shared
def beta(a: float, b: float) -> Any:
    return stats.beta(a, b)


_FAMILIES: dict[str, Any] = {
    maker.__name__: maker
    for maker in (uniform, normal, lognormal, loglaplace, logitnormal, loguniform, gamma, beta)
}


def parse_prior(text: str) -> Any:
    """A distribution from text such as "lognormal(median=3, sigma=0.2)". Nothing is evaluated."""
    try:
        call = ast.parse(text.strip()[:200], mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            return _number(call)
        values = [_number(node) for node in call.args]
        named = {str(word.arg): _number(word.value) for word in call.keywords}
    except (SyntaxError, ValueError):
        raise ValueError(
            f'"{text}" is not a number or a distribution like "lognormal(median=3, sigma=0.2)".'
        ) from None
    if (maker := _FAMILIES.get(call.func.id)) is None:
        hint = nearest_name(call.func.id, _FAMILIES)
        raise ValueError(f'There is no distribution "{call.func.id}". {hint}')
    try:
        distribution = maker(*values, **named)
        if math.isfinite(distribution.median()):
            return distribution
    except (TypeError, ValueError, ArithmeticError):
        pass
    usage = ", ".join(inspect.signature(maker).parameters)
    raise ValueError(f'"{text}" has arguments that do not suit {call.func.id}({usage}).')


def _number(node: ast.expr) -> float:
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_number(operand)
        case ast.BinOp(left=left, op=ast.Div(), right=right) if _number(right):
            return _number(left) / _number(right)
    raise ValueError
