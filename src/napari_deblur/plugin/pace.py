"""How far a run seems to be and how long it has to go, from reports that come at uneven times."""

import math

from napari_deblur.plugin.wording import duration

_FIRST_GUESS_S, _FIRST_GUESS_SHARE = 2.0, 0.05
# Between two reports the bar drifts on by at most this share of what is left, and ever more slowly.
_DRIFT, _DRIFT_S = 0.15, 10.0


class Pace:
    def __init__(self, started: float) -> None:
        self._started = self._reported_at = started
        self._reported = self._shown = 0.0

    def at(self, now: float, reported: float) -> tuple[float, str]:
        """The share to show as done, which never falls, and the times in words."""
        if reported > self._reported:
            self._reported, self._reported_at = reported, now
        waited, elapsed = now - self._reported_at, now - self._started
        drifted = self._reported + (1 - self._reported) * _DRIFT * waited / (waited + _DRIFT_S)
        self._shown = max(self._shown, drifted)
        clock = f"{int(elapsed) // 60}:{int(elapsed) % 60:02} so far"
        if elapsed < _FIRST_GUESS_S or self._reported < _FIRST_GUESS_SHARE:
            return self._shown, clock
        left = elapsed * (1 - self._shown) / self._shown
        step = 1 if left < 10 else 5
        return self._shown, f"{clock}, about {duration(max(step * math.ceil(left / step), 3))} left"
