"""One kind of mismatch, followed through time.

Each blind measurement z has a variance R. A Kalman filter follows its level and its rate of change, x. This is the
white-noise acceleration model (Bar-Shalom, Li and Kirubarajan, "Estimation with Applications to Tracking and
Navigation", 2001). After T samples,

    x ← F·x,   P ← F·P·Fᵀ + Q,      F = [[1, T], [0, 1]],   Q = q·[[T³/3, T²/2], [T²/2, T]],
    G = P[:, 0] / (P[0, 0] + R),    x ← x + G·(z − x[0]),   P ← P − G·P[0, :].

On a steady converter, x would only wander with the measurements' noise, which is worse than standing still. That
wander has the covariance N ← J·F·N·Fᵀ·Jᵀ + G·R·Gᵀ, with J = I − G·[1, 0]. A change is followed only as far as it
stands above N.
"""

import numpy as np

from tiadc._core import Floats
from tiadc.estimation import without_modes

# For gains and skews. Both are empirical: they trade lag on a drifting converter against noise on a steady one.
_LIKELY_RATE = 1.5e-10  # The prior rms rate of drift, per sample.
_PROCESS_NOISE = 5e-28  # q: the variance that this rate gains in each sample.
_STEP_SIGMAS = 6  # An innovation this large is a step, or a stale calibration, and not drift.
_CHANGE_SIGMAS = 2.0  # A change counts if its power is this many deviations over what noise alone gives.


class Trend:
    """A Kalman filter on the level and the rate of change of one quantity, for all branches alike.

    Attributes:
        stepped: True if the last measurement was too far off to be drift.
    """

    def __init__(self, values: Floats, errors: Floats) -> None:
        self._start, self._start_errors = values, errors
        self._state = np.array([values, np.zeros(len(values))])
        self._covariance = np.diag([np.mean(errors**2), 0.0])
        self._wander = np.zeros((2, 2))
        self._time, self._share, self.stepped = 0.0, 0.0, False

    def at(self, time: float) -> tuple[Floats, Floats]:
        """Return the values to use at a sample number, and their errors."""
        if not self._share:
            return self._start, self._start_errors
        values = self._start + self._share * (self.predicted(time) - self._start)
        return values, np.full(len(values), np.sqrt(self._covariance[0, 0]))

    def predicted(self, time: float) -> Floats:
        """Return the filter's level, carried on to a sample number."""
        return np.asarray(self._state[0] + self._state[1] * (time - self._time))

    def update(
        self, measured: Floats, errors: Floats, time: float, hidden: frozenset[int], scale: float = 1
    ) -> None:
        """Take in a measurement, but for its `hidden` modes. It drifts by `scale` where a gain does by 1."""
        if not self._time:
            self._covariance[1, 1] = (_LIKELY_RATE * scale) ** 2
        elapsed, self._time = time - self._time, time
        transition = np.array([[1.0, elapsed], [0.0, 1.0]])
        growth = np.array([[elapsed**3 / 3, elapsed**2 / 2], [elapsed**2 / 2, elapsed]])
        state = transition @ self._state
        covariance = transition @ self._covariance @ transition.T + growth * _PROCESS_NOISE * scale**2
        innovation = without_modes(measured - state[0], hidden)
        innovation -= innovation.mean()
        noise = float(np.mean(errors**2))
        # A step is outside the model, so widen the covariance until the measurement is believed.
        self.stepped = bool(np.mean(innovation**2) > _STEP_SIGMAS**2 * (covariance[0, 0] + noise))
        if self.stepped:
            covariance += np.diag([np.mean(innovation**2), (_LIKELY_RATE * scale) ** 2])
        gain = covariance[:, 0] / (covariance[0, 0] + noise)
        self._state = state + np.outer(gain, innovation)
        self._covariance = covariance - np.outer(gain, covariance[0])
        kept = (np.eye(2) - np.outer(gain, [1, 0])) @ transition
        self._wander = kept @ self._wander @ kept.T + noise * np.outer(gain, gain)
        self._share = self._worth_following()

    def _worth_following(self) -> float:
        """Return the Wiener gain of the change since the start, or 0 if noise could have made that change."""
        change = self._state[0] - self._start
        ratio = float(np.mean(change**2) / (self._wander[0, 0] + 1e-300))
        # The quantile of a chi-square over its ν degrees of freedom, by Wilson and Hilferty's cube root.
        spread = 2 / (9 * (len(change) - 1))
        return 1 - 1 / ratio if ratio > (1 - spread + _CHANGE_SIGMAS * spread**0.5) ** 3 else 0.0
