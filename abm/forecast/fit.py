"""Fitting a SARIMA model on statsmodels' exact likelihood, and choosing its orders."""

import hashlib
import math
import warnings
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq
from statsmodels.tsa.arima_process import arma2ma, arma_acovf
from statsmodels.tsa.innovations.arma_innovations import arma_innovations

from abm.core.arrays import Floats
from abm.forecast.innovations import innovations

CACHE_SIZE = 20_000  # A year of 1,000 homes takes 14,000, and an entry under 2 kB.
_LARGEST_CORRELATION = 0.995  # Keeps every root off the unit circle.
_SEASONAL_STRENGTH = 0.64  # The usual threshold of automatic ARIMA.
_KPSS_5_PERCENT = 0.463


class Orders(NamedTuple):
    p: int
    d: int
    q: int
    P: int
    D: int
    Q: int

    def state_size(self, season: int) -> int:
        return max(self.p + season * self.P, self.q + season * self.Q + 1)


SEARCH_LIMITS = Orders(3, 1, 3, 1, 1, 1)


@dataclass(frozen=True)
class FittedSarima:
    """`params` follow statsmodels: AR, MA, seasonal AR, seasonal MA. Without differencing, the mean is taken off."""

    orders: Orders
    season: int
    params: Floats
    aic: float
    slope: float = 0.0
    """The regressor's coefficient. The other parameters describe the series less this multiple of the regressor."""

    @property
    def polynomials(self) -> tuple[Floats, Floats]:
        """The AR and MA lag polynomials, seasonal parts multiplied in."""
        return _polynomials(self.params, self.orders, self.season)

    @cached_property
    def covariance(self) -> Floats:
        """The stationary covariance of the state with its first element, for shocks of unit variance."""
        ar, ma = self.polynomials
        size = self.orders.state_size(self.season)
        lagged, impulse = arma_acovf(ar, ma, nobs=size + 1)[1:], arma2ma(ar, ma, lags=size)
        phi, theta = np.pad(-ar[1:], (0, size + 1 - len(ar))), np.pad(ma, (0, size - len(ma)))
        return (np.convolve(phi[::-1], lagged) + np.convolve(theta[::-1], impulse))[:size][::-1].copy()


_cache: OrderedDict[tuple[bytes, Orders | None, int, bool], FittedSarima | None] = OrderedDict()


def fit(
    series: Floats, orders: Orders | None, season: int, regressor: Floats | None = None, compiled: bool = True
) -> FittedSarima | None:
    """The model of `series`, or None if the fit fails. Without `orders`, they are searched for.

    Unless `compiled`, statsmodels rates the trial models too. That is slower, and differs in the sixth digit.
    """
    data = (series,) if regressor is None else (series, regressor)
    key = (b"".join(hashlib.blake2b(one.tobytes(), digest_size=16).digest() for one in data), orders, season, compiled)
    if key in _cache:
        _cache.move_to_end(key)
        return _cache[key]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if _is_flat(difference(series, 0, 1, season), series):
            model: FittedSarima | None = FittedSarima(Orders(0, 0, 0, 0, 1, 0), season, np.empty(0), -math.inf)
        else:
            estimate = partial(_estimate, series, season, regressor, innovations if compiled else _innovations)
            model = estimate(orders) if orders else _search(series, season, regressor, estimate)
    _cache[key] = model
    if len(_cache) > CACHE_SIZE:
        _cache.popitem(last=False)
    return model


def difference(series: Floats, d: int, seasonal_d: int, season: int) -> Floats:
    """The part of `series` that the ARMA model describes."""
    if not d and not seasonal_d:
        return series - series.mean()
    return np.diff(series[season:] - series[:-season] if seasonal_d else series, d)


def _is_flat(changes: Floats, series: Floats) -> bool:
    return bool(np.abs(changes).max() <= 1e-10 * np.abs(series).max())


def _estimate(
    series: Floats, season: int, regressor: Floats | None, trial: Callable[..., tuple[Floats, Floats]], orders: Orders
) -> FittedSarima | None:
    """Maximum likelihood. With the scale and the slope concentrated out it is a sum of squares, which converges fast.

    A regressor that the differencing removes, such as a constant, gets a slope of zero.
    """
    changes, slope, driver = difference(series, orders.d, orders.D, season), 0.0, None
    if regressor is not None and not _is_flat(moves := difference(regressor, orders.d, orders.D, season), regressor):
        driver, slope = moves, float(moves @ changes / (moves @ moves))
        changes = changes - slope * driver
    if _is_flat(changes, series):
        return FittedSarima(orders._replace(p=0, q=0, P=0, Q=0), season, np.empty(0), -math.inf, slope)
    scale = math.sqrt(np.mean(changes**2))
    changes = (changes / scale).round(8)  # The optimiser's difference quotients would magnify the last digits.
    data = np.array([changes] if driver is None else [changes, driver])
    seen: dict[bytes, Floats] = {}  # MINPACK's wrapper asks for the start three times.

    def residuals(free: Floats) -> Floats:
        if (key := free.tobytes()) not in seen:
            seen[key] = _weigh(*trial(data, *_polynomials(_constrain(free, orders), orders, season)))[0]
        return seen[key].copy()

    try:
        free = _start(changes, orders)
        if free.size:
            free, status = leastsq(residuals, free, ftol=1e-4, epsfcn=1e-10, factor=1, diag=np.ones(free.size))
            if status not in (1, 2, 3, 4):
                return None
        params, left, more = _constrain(free, orders), changes, 0.0
        if free.size:
            left, more = _weigh(*_innovations(data, *_polynomials(params, orders, season)))
        unexplained = float(np.mean(left**2))
        if not 0 < unexplained < 1.01:  # Not a number, or worse than no model at all.
            return None
        aic = changes.size * (math.log(2 * math.pi * unexplained * scale**2) + 1) + 2 * (free.size + len(data))
        model = FittedSarima(orders, season, params, aic, slope + more * scale)
        return model if np.isfinite(model.covariance).all() and model.covariance[0] > 0 else None
    except (ValueError, ArithmeticError):  # LinAlgError is a ValueError.
        return None


def _innovations(series: Floats, ar: Floats, ma: Floats) -> tuple[Floats, Floats]:
    surprise, variance = arma_innovations(series.T, -ar[1:], ma[1:])
    return surprise.T, variance


def _weigh(surprise: Floats, variance: Floats) -> tuple[Floats, float]:
    """Residuals whose least squares are the most likely, and the slope on the second row of `surprise`, if any."""
    weighted = surprise * np.sqrt(np.exp(np.log(variance).sum() / variance.size) / variance)
    if len(weighted) == 1:
        return weighted[0], 0.0
    slope = float(weighted[0] @ weighted[1] / (weighted[1] @ weighted[1]))
    return weighted[0] - slope * weighted[1], slope


def _start(changes: Floats, orders: Orders) -> Floats:
    """Start values before `_constrain`. None is zero, because the optimiser's steps are relative."""
    ar, ma, seasonal_ar, seasonal_ma = (np.full(n, 0.05) for n in (orders.p, orders.q, orders.P, orders.Q))
    ar[:1] = math.asin(np.clip(np.mean(changes[1:] * changes[:-1]), 0.1, 0.95))
    if orders.D:
        seasonal_ma[:1] = 1.1
    elif orders.P and orders.Q:
        seasonal_ar[0], seasonal_ma[0] = 1.4, 1.0
    return np.concatenate([ar, ma, seasonal_ar, seasonal_ma])


def _constrain(free: Floats, orders: Orders) -> Floats:
    """Stationary and invertible parameters, by the Durbin-Levinson recursion on partial autocorrelations."""
    partials = (_LARGEST_CORRELATION * math.sin(value) for value in free.tolist())
    params: list[float] = []
    for count, sign in ((orders.p, 1), (orders.q, -1), (orders.P, 1), (orders.Q, -1)):
        terms: list[float] = []
        for _ in range(count):
            last = next(partials)
            terms = [*(term - last * mirror for term, mirror in zip(terms, terms[::-1], strict=True)), last]
        params += [sign * term for term in terms]
    return np.array(params)


def _polynomials(params: Floats, orders: Orders, season: int) -> tuple[Floats, Floats]:
    def product(short: Floats, seasonal: Floats) -> Floats:
        terms = [0.0] * (len(short) + season * len(seasonal) + 1)
        for days, factor in enumerate([1.0, *seasonal.tolist()]):
            for lag, term in enumerate([1.0, *short.tolist()], days * season):
                terms[lag] += factor * term
        return np.array(terms)

    p, pq = orders.p, orders.p + orders.q
    return product(-params[:p], -params[pq : pq + orders.P]), product(params[p:pq], params[pq + orders.P :])


def _search(
    series: Floats, season: int, regressor: Floats | None, estimate: Callable[[Orders], FittedSarima | None]
) -> FittedSarima | None:
    """Differencing first, as AICs compare only on the same data. Then the best neighbour, while the AIC falls."""
    rest = series
    if regressor is not None and not _is_flat(moves := regressor - regressor.mean(), regressor):
        rest = series - moves * (moves @ series / (moves @ moves))
    d, seasonal_d = _differencing(rest, season)
    tried: dict[Orders, FittedSarima | None] = {}
    best = None
    candidates = [Orders(p, d, q, 1 - seasonal_d, seasonal_d, 1) for p, q in ((1, 1), (2, 0))]
    while candidates:
        tried |= {orders: estimate(orders) for orders in candidates}
        best = min(filter(None, tried.values()), key=lambda model: model.aic, default=None)
        candidates = [orders for orders in _neighbours(best.orders) if orders not in tried] if best else []
    return best


def _neighbours(orders: Orders) -> list[Orders]:
    moves = ((name, getattr(orders, name) + step) for name in "pqPQ" for step in (-1, 1))
    return [orders._replace(**{name: n}) for name, n in moves if 0 <= n <= getattr(SEARCH_LIMITS, name)]


def _differencing(series: Floats, season: int) -> tuple[int, int]:
    """Seasonal if the daily profile explains enough of the variation within days, then plain if KPSS asks for it."""
    from statsmodels.tsa.stattools import kpss

    days = series[len(series) % season :].reshape(-1, season)
    within = days - days.mean(axis=1, keepdims=True)
    seasonal_d = int((within - within.mean(axis=0)).var() < (1 - _SEASONAL_STRENGTH) * within.var())
    changes = difference(series, 0, seasonal_d, season)
    if _is_flat(changes - changes.mean(), series):
        return 1, seasonal_d
    return int(kpss(changes, nlags=2 * season)[0] > _KPSS_5_PERCENT), seasonal_d
