"""An ARMA model's exact one-step errors, compiled for the many trial models of a fit.

They equal those of statsmodels' `arma_innovations`, which judges the model that the search ends on. The state and the
recursions are those of `kalman.py`.
"""

import numpy as np

from abm.core.arrays import Floats
from abm.core.compiling import compiled


def innovations(series: Floats, ar: Floats, ma: Floats) -> tuple[Floats, Floats]:
    """The errors of each row of `series` under the lag polynomials `ar` and `ma`, and their variance at each step."""
    lags = len(ar) - 1
    phi, impulse, covariance, gain = np.zeros((4, max(lags, len(ma)) + 1))
    phi[:lags] = -ar[1:]
    system = np.eye(lags + 1)
    _moments(phi, ma, impulse, covariance, system)
    if lags:  # So far, `covariance` is that of the state with its first element through the shocks alone.
        lagged = np.linalg.solve(system, covariance[: lags + 1])[1:]
        covariance[:lags] += np.correlate(phi[:lags], lagged, "full")[lags - 1 :]
    gain[:-1] = phi[:-1] * covariance[0] + covariance[1:]
    errors, variances = np.empty(series.shape), np.empty(series.shape[1])
    _filter(series, phi, gain, gain.copy(), covariance[0], np.zeros((len(series), len(phi))), errors, variances)
    return errors, variances


@compiled(error_model="numpy")
def _filter(
    series: Floats,
    phi: Floats,
    gain: Floats,
    factor: Floats,
    variance: float,
    states: Floats,
    errors: Floats,
    variances: Floats,
) -> None:
    size, middle = len(phi) - 1, -1 / variance
    for step in range(len(variances)):
        variances[step] = variance
        for row in range(len(series)):
            level = states[row, 0]
            errors[row, step] = series[row, step] - level
            surprise = errors[row, step] / variance
            for i in range(size):
                states[row, i] = phi[i] * level + states[row, i + 1] + gain[i] * surprise
        lead = factor[0]
        next_variance = variance + lead * lead * middle
        pull, push = middle * lead, lead / next_variance
        for i in range(size):
            moved = phi[i] * lead + factor[i + 1]
            gain[i] += moved * pull
            moved -= gain[i] * push
            factor[i] = moved if abs(moved) > 1e-100 else 0.0  # Subnormal numbers are slow.
        middle += pull * pull / variance
        variance = next_variance


@compiled()
def _moments(phi: Floats, ma: Floats, impulse: Floats, shocks: Floats, system: Floats) -> None:
    """Fill in the equations `system @ autocovariances = shocks`. `system` comes as the identity."""
    lags = len(system) - 1
    for k in range(len(ma)):
        impulse[k] = ma[k]
        for j in range(min(k, lags)):
            impulse[k] += phi[j] * impulse[k - 1 - j]
    for k in range(len(ma)):
        for j in range(k, len(ma)):
            shocks[k] += ma[j] * impulse[j - k]
    for k in range(lags + 1):
        for j in range(lags):
            system[k, abs(k - 1 - j)] -= phi[j]
