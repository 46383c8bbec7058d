"""Checkpoints: the weights so far, and which problem they belong to.

A checkpoint is a NumPy `.npz` archive of `header`, a JSON text, and `weights`. It is only ever a
starting point: a resumed fit passes its own stopping test, so it may have other tolerances.
"""

import json
import os
import time
from argparse import Namespace
from typing import Any

import numpy as np

from .._io.atomic import atomic_write
from .._kernels.jit import Array
from .._kernels.row_summaries import hash_rows
from .._operators.team import Team
from ..distributed._read import Shard
from .console import Console

_FORMAT, _VERSION = "sn-sparse checkpoint", 1


def identify(shard: Shard, options: Namespace, team: Team) -> dict[str, Any]:
    """All that decides the optimum."""
    X = shard.X
    own = hash_rows(X.indptr, X.indices, X.data.view(np.uint64), shard.y.view(np.uint64))
    return {
        "data": f"{sum(team.gather(int(own))) % 2**64:016x}",
        "order of labels": None if shard.classes is None else shard.classes.tolist(),
        "-s": options.solver,
        "-c": options.cost,
        "-p": options.epsilon,
        "-B": options.bias,
        "-R": options.free_bias,
        "--multinomial": options.multinomial or None,  # as in a header without this key
        "-w": sorted(map(list, options.class_weights)),
    }


class Checkpoint:
    """Keeps the file up to date with `weights`, which has a row for each fit."""

    def __init__(self, path: str, problem: dict[str, Any], weights: Array, every: float) -> None:
        self._is_failing = False
        self._path, self._problem, self._weights, self._every = path, problem, weights, every
        self._saved_at = time.monotonic()

    def resume(self) -> bool:
        """Fill in the saved weights, if there are any."""
        if not os.path.exists(self._path):
            return False
        header, weights = self._read()
        if header.get("version") != _VERSION:
            raise self._refusal(f"has format version {header.get('version')!r}, not {_VERSION}")
        if other := [name for name, value in self._problem.items() if header.get(name) != value]:
            raise self._refusal(f"is for another problem (it differs in: {', '.join(other)})")
        expected = (self._weights.shape, np.float64)
        if (weights.shape, weights.dtype) != expected or not np.isfinite(weights).all():
            raise self._refusal("holds weights that do not suit the data")
        self._weights[:] = weights
        return True

    def note(self, column: int, state: Any) -> None:
        """Take note of a step, and save it if that is due."""
        rows = state.x.reshape(self._weights.shape[1], -1).T  # a multinomial fit has them all
        self._weights[column : column + len(rows)] = rows
        if time.monotonic() - self._saved_at >= self._every:
            self.save()

    def save(self) -> None:
        """A failure is only a warning, since the fit may yet end in a model."""
        header = json.dumps({"format": _FORMAT, "version": _VERSION} | self._problem)
        was_failing, self._is_failing = self._is_failing, False
        try:
            with atomic_write(self._path) as stream:
                np.savez(stream, header=header, weights=self._weights)
        except OSError as error:
            self._is_failing = True
            if not was_failing:
                Console().warn(f"the checkpoint {self._path!r} is not saved: {error.strerror}")
        self._saved_at = time.monotonic()

    def _read(self) -> tuple[dict[str, Any], Array]:
        with open(self._path, "rb") as stream:
            try:
                archive = np.load(stream, allow_pickle=False)
                header = json.loads(archive["header"].item())
                if header["format"] == _FORMAT:
                    return header, archive["weights"]
            except Exception:  # NumPy, zipfile and json each have their own kinds
                pass
        raise self._refusal("is damaged, or is no checkpoint")

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"{self._path!r} {reason}; remove it, or give --checkpoint another name")
