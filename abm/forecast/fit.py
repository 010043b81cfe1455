"""Fitting a SARIMA model on statsmodels' exact likelihood, and choosing its orders."""

import hashlib
import math
import warnings
from collections import OrderedDict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq
from statsmodels.tsa.arima_process import arma2ma, arma_acovf
from statsmodels.tsa.innovations.arma_innovations import arma_innovations

from abm.core.arrays import Floats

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
class Model:
    """`params` follow statsmodels: AR, MA, seasonal AR, seasonal MA. Without differencing, the mean is taken off."""

    orders: Orders
    season: int
    params: Floats
    aic: float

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


_cache: OrderedDict[tuple[bytes, Orders | None, int], Model | None] = OrderedDict()


def fit(series: Floats, orders: Orders | None, season: int) -> Model | None:
    """The model of `series`, or None if the fit fails. Without `orders`, they are searched for."""
    key = (hashlib.blake2b(series.tobytes(), digest_size=16).digest(), orders, season)
    if key in _cache:
        _cache.move_to_end(key)
        return _cache[key]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if _is_flat(difference(series, 0, 1, season), series):
            model: Model | None = Model(Orders(0, 0, 0, 0, 1, 0), season, np.empty(0), -math.inf)
        else:
            model = _estimate(series, orders, season) if orders else _search(series, season)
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


def _estimate(series: Floats, orders: Orders, season: int) -> Model | None:
    """Maximum likelihood. With the scale concentrated out it is a sum of squares, which converges in a few steps."""
    changes = difference(series, orders.d, orders.D, season)
    if _is_flat(changes, series):
        return Model(orders._replace(p=0, q=0, P=0, Q=0), season, np.empty(0), -math.inf)
    scale = math.sqrt(np.mean(changes**2))
    changes = changes / scale
    seen: dict[bytes, Floats] = {}  # MINPACK's wrapper asks for the start three times.

    def residuals(free: Floats) -> Floats:
        if (key := free.tobytes()) not in seen:
            ar, ma = _polynomials(_constrain(free, orders), orders, season)
            surprise, variance = arma_innovations(changes, -ar[1:], ma[1:])
            seen[key] = surprise * np.sqrt(np.exp(np.log(variance).mean()) / variance)
        return seen[key].copy()

    try:
        free = _start(changes, orders)
        if free.size:
            free, status = leastsq(residuals, free, ftol=1e-4, epsfcn=1e-10, factor=1, diag=np.ones(free.size))
            if status not in (1, 2, 3, 4):
                return None
        unexplained = float(np.mean((residuals(free) if free.size else changes) ** 2))
        if not 0 < unexplained < 1.01:  # Not a number, or worse than no model at all.
            return None
        aic = changes.size * (math.log(2 * math.pi * unexplained * scale**2) + 1) + 2 * (free.size + 1)
        model = Model(orders, season, _constrain(free, orders), aic)
        return model if np.isfinite(model.covariance).all() and model.covariance[0] > 0 else None
    except (ValueError, ArithmeticError):  # LinAlgError is a ValueError.
        return None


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
    partials = (_LARGEST_CORRELATION * math.sin(value) for value in free)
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
        spread = np.zeros(season * len(seasonal) + 1)
        spread[::season] = [1, *seasonal]
        return np.convolve([1, *short], spread)

    p, pq = orders.p, orders.p + orders.q
    return product(-params[:p], -params[pq : pq + orders.P]), product(params[p:pq], params[pq + orders.P :])


def _search(series: Floats, season: int) -> Model | None:
    """Differencing first, as AICs compare only on the same data. Then the best neighbour, while the AIC falls."""
    d, seasonal_d = _differencing(series, season)
    tried: dict[Orders, Model | None] = {}
    best = None
    candidates = [Orders(p, d, q, 1 - seasonal_d, seasonal_d, 1) for p, q in ((1, 1), (2, 0))]
    while candidates:
        tried |= {orders: _estimate(series, orders, season) for orders in candidates}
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
