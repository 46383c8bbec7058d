"""When interior rounds have arrived, or have stopped gaining."""

from __future__ import annotations

import numpy as np

from .endings import Endings
from .interior import InteriorPath
from .optimality import AIM, TOLERANCE, Candidate

# A residual or the gap must fall to this share of its record within so many rounds.
_GAIN, _PATIENCE = 0.7, 12
# Rounds in all, and after the first that is within the tolerance.
_MOST_ROUNDS, _MOST_EXTRA = 200, 6
# Plain rounds go on from a point with errors this small, and else from the start.
_NEAR = 1e-3


class PathWatch:
    def __init__(self, path: InteriorPath, endings: Endings) -> None:
        self._path, self._endings = path, endings
        self._best: Candidate | None = None
        self._rounded: Candidate | None = None
        self._records, self._rounds, self._idle, self._extra = np.full(3, np.inf), 0, 0, 0
        self.is_over = False

    def look(self) -> Candidate:
        """Assess the latest round. Its rounded form is preferred, for its exact zeros."""
        path, endings = self._path, self._endings
        now = path.candidate()
        if self._best is None or now.errors.over(TOLERANCE) <= self._best.errors.over(TOLERANCE):
            self._best = now
        progress = np.array([path.residuals.primal, path.residuals.dual, path.gap])
        errors = now.errors.violation, now.errors.stationarity, now.slack and now.slack / now.scale
        gains = (progress < _GAIN * self._records) & np.greater(errors, AIM)
        self._records = np.where(gains, progress, self._records)
        self._rounds, self._idle = self._rounds + 1, 0 if gains.any() else self._idle + 1

        is_final = endings.offer(now)
        self._extra += endings.has_success
        is_last = (
            self._extra > _MOST_EXTRA or self._idle > _PATIENCE or self._rounds >= _MOST_ROUNDS
        )
        if is_final or (is_last and endings.has_success):
            rounded = path.candidate(rounded=True)
            self._rounded = rounded if endings.accepts(rounded) else None
        is_exact = self._rounded is not None or path.splitting.exact is None
        self.is_over = is_last or (is_final and is_exact)
        return now

    @property
    def result(self) -> Candidate | None:
        """The best point, if it is near a solution."""
        best = self._rounded or self._best
        is_near = best and max(best.errors.violation, best.errors.complementarity) <= _NEAR
        return best if is_near else None
