"""Scorers that know all classes, though a fold may not show them."""

import copy
from inspect import signature
from typing import Any

from sklearn.metrics import get_scorer

from .._kernels.jit import Array


def scorer_of(scoring: Any, classes: Array | None, *, on_folds: bool) -> Any:
    """The second of two classes is the positive one, unless the scorer was told otherwise."""
    scorer = get_scorer("accuracy" if scoring in (None, "warn") else scoring)
    if classes is None or not hasattr(scorer, "_score_func"):  # only `make_scorer`'s has settings
        return scorer
    known = {"labels": classes} if on_folds else {}
    if classes.size == 2:
        known["pos_label"] = classes[1]
    accepted, scorer = signature(scorer._score_func).parameters, copy.copy(scorer)
    scorer._kwargs = {name: known[name] for name in known if name in accepted} | scorer._kwargs
    return scorer
