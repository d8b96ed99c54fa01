"""Regressors as a plant might write them. Tests copy this file beside a settings file."""

import sys
from pathlib import Path

import numpy as np


class Linear:
    def __init__(self, shift=0.0, random_state=None):
        assert random_state == 0
        self.shift = shift

    def fit(self, X, y):
        self.weights = np.linalg.lstsq(np.c_[X, np.ones(len(X))], y)[0]
        X[:] = y[:] = 0  # A careless class must spoil nothing but its own copies.

    def predict(self, X):
        return np.c_[X, np.ones(len(X))] @ self.weights[:, None] + self.shift


class UnspeakableError(Exception):
    def __str__(self):
        raise RuntimeError


def throw(error):
    raise error


FAULTS = {
    "raises": lambda rows: throw(KeyError("first line")),
    "rambles": lambda rows: throw(ValueError("\x1b[2J" + "word " * 999 + "\nerror: more")),
    "mute": lambda rows: throw(UnspeakableError()),
    "exits": lambda rows: sys.exit(3),
    "none": lambda rows: None,
    "text": lambda rows: ["1"] * rows,
    "complex": lambda rows: np.ones(rows) * 1j,
    "ragged": lambda rows: [[1], [1, 2]],
    "short": lambda rows: np.ones(rows + 1),
    "wide": lambda rows: np.ones((rows, 2)),
    "nan": lambda rows: np.full(rows, np.nan),
}


class Fickle:
    """It forecasts a half, unless `fault` strikes in the method `during`."""

    broken = True

    def __init__(self, fault="raises", during="predict", mark=None):
        self.fault = FAULTS[fault]
        self.during = during
        self.mark = mark
        self.answer("init", 1)

    def fit(self, X, y):
        self.answer("fit", len(X))

    def predict(self, X):
        if self.mark:
            Path(self.mark).touch()
        return self.answer("predict", len(X))

    def answer(self, method, rows):
        return self.fault(rows) if self.broken and method == self.during else np.full(rows, 0.5)


class OnlyFits:
    def __init__(self):
        raise AssertionError("it was made before it was checked")

    def fit(self, X, y):
        pass


instance = Fickle()
