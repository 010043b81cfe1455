"""The exact Kalman filter of many SARIMA models at once.

The state is that of the differenced series, in statsmodels' form: T has the AR coefficients in its first column and
ones above the diagonal, and Z picks the first element. Chandrasekhar's recursions (Herbst 2015) carry two vectors in
place of the state's covariance, so a step costs the state's size and not its square.
"""

import numpy as np

from abm.core.arrays import Floats
from abm.core.compiling import compiled
from abm.forecast.fit import FittedSarima

# The rows of a column's block of numbers.
_PHI, _STATE, _GAIN, _FACTOR, _RECENT, _WEIGHTS, _SCALARS = range(7)
# The places in its row of scalars. A size of zero means that the column has no model.
_SIZE, _AR_LAGS, _MEAN, _VARIANCE, _MIDDLE = range(5)


class Filters:
    """A filter for each column. One without a model forecasts NaN."""

    def __init__(self, columns: int, state_size: int, season: int) -> None:
        self._season = season
        self._blocks = np.zeros((columns, 7, max(state_size, season + 2) + 1))

    def start(self, column: int, model: FittedSarima | None, training: Floats, later: Floats) -> None:
        """Give `column` a new model, and run it through `training` and then `later`."""
        block = self._blocks[column]
        block[:] = 0
        if model is None:
            return
        d, seasonal_d, covariance = model.orders.d, model.orders.D, model.covariance
        phi = -model.polynomials[0][1:]
        block[_PHI, : phi.size] = phi
        block[_GAIN] = block[_PHI] * covariance[0]
        block[_GAIN, : covariance.size - 1] += covariance[1:]
        block[_FACTOR] = block[_GAIN]
        # The weights of the values 1, 2, season, season + 1 and season + 2 steps back, which undo the differencing.
        first, second = ((0, 0), (1, 0), (2, -1))[d]
        block[_WEIGHTS, :5] = first, second, seasonal_d, -seasonal_d * first, -seasonal_d * second
        spent = d + seasonal_d * self._season
        block[_RECENT, :spent] = training[:spent][::-1]
        mean = 0 if spent else training.mean()
        block[_SCALARS, :5] = covariance.size, phi.size, mean, covariance[0], -1 / covariance[0]
        _advance(self._blocks[column : column + 1], np.append(training[spent:], later)[None], self._season)

    def advance(self, observed: Floats) -> None:
        """Take in `observed` (columns, steps). A NaN is taken to be what the model expected."""
        _advance(self._blocks, observed, self._season)

    def project(self, steps: int, hint: Floats, trust: Floats) -> Floats:
        """The next `steps` (steps, columns), with the first moved towards `hint` by the fraction `trust`."""
        result = np.empty((steps, len(self._blocks)))
        _project(self._blocks, hint, trust, self._season, result)
        return result


@compiled(error_model="numpy")
def _advance(blocks: Floats, observed: Floats, season: int) -> None:
    for column in range(len(blocks)):
        b = blocks[column]
        size = int(b[_SCALARS, _SIZE])
        if size == 0:
            continue
        variance, middle = b[_SCALARS, _VARIANCE], b[_SCALARS, _MIDDLE]
        for step in range(observed.shape[1]):
            level, lead = b[_STATE, 0], b[_FACTOR, 0]
            expected = level + b[_SCALARS, _MEAN]
            for term in range(5):
                expected += b[_WEIGHTS, term] * b[_RECENT, term if term < 2 else season + term - 3]
            value = expected if np.isnan(observed[column, step]) else observed[column, step]
            surprise = (value - expected) / variance
            next_variance = variance + lead * lead * middle
            pull, push = middle * lead, lead / next_variance
            for i in range(size):
                b[_STATE, i] = b[_PHI, i] * level + b[_STATE, i + 1] + b[_GAIN, i] * surprise
                moved = b[_PHI, i] * lead + b[_FACTOR, i + 1]
                b[_GAIN, i] += moved * pull
                # Flushed to zero once converged, because subnormal numbers are slow.
                factor = moved - b[_GAIN, i] * push
                b[_FACTOR, i] = factor if abs(factor) > 1e-100 else 0.0
            middle += pull * pull / variance
            variance = next_variance
            for i in range(season + 1, 0, -1):
                b[_RECENT, i] = b[_RECENT, i - 1]
            b[_RECENT, 0] = value
        b[_SCALARS, _VARIANCE], b[_SCALARS, _MIDDLE] = variance, middle


@compiled(error_model="numpy")
def _project(blocks: Floats, hint: Floats, trust: Floats, season: int, result: Floats) -> None:
    steps, known = len(result), season + 2
    changes, path, lags = np.empty(steps), np.empty(known + steps), np.empty(blocks.shape[2], np.int64)
    for column in range(len(blocks)):
        b = blocks[column]
        size, ar_lags = int(b[_SCALARS, _SIZE]), int(b[_SCALARS, _AR_LAGS])
        if size == 0:
            result[:, column] = np.nan
            continue
        for i in range(known):
            path[i] = b[_RECENT, known - 1 - i]
        surprise, count = 0.0, 0
        for lag in range(ar_lags):  # A seasonal model has few of them.
            lags[count] = lag
            count += b[_PHI, lag] != 0
        for step in range(steps):
            change = b[_STATE, step] if step < size else 0.0  # Z T^step a, unrolled.
            if 0 < step <= size:
                change += (b[_GAIN, step - 1] / b[_SCALARS, _VARIANCE] - b[_PHI, step - 1]) * surprise
            for at in range(count):
                if lags[at] < step:
                    change += b[_PHI, lags[at]] * changes[step - 1 - lags[at]]
            value = change + b[_SCALARS, _MEAN]
            for term in range(5):
                value += b[_WEIGHTS, term] * path[known + step - 1 - (term if term < 2 else season + term - 3)]
            if step == 0 and not np.isnan(hint[column]):
                surprise = trust[column] * (hint[column] - value)
                change += surprise
                value += surprise
            changes[step] = change
            path[known + step] = result[step, column] = value
