"""Correlation as a function of the squared distance s, in units of the length scales."""

from typing import Literal

import numpy as np

from crashworthy.arrays import Floats

Kernel = Literal["gauss", "matern52", "matern32", "matern12"]

MATERN_ORDERS = {"matern52": 5.0, "matern32": 3.0, "matern12": 1.0}
"""Twice the smoothness; a Matérn kernel is a polynomial in h = sqrt(order s) times exp(-h)."""


def squared_distances(a: Floats, b: Floats) -> Floats:
    distances = a @ (-2 * b.T)
    distances += np.einsum("ij,ij->i", a, a)[:, None]
    distances += np.einsum("ij,ij->i", b, b)
    return np.maximum(distances, 0, out=distances)


def correlation(kernel: Kernel, s: Floats) -> Floats:
    if kernel == "gauss":
        return np.exp(-0.5 * s)
    h = np.sqrt(MATERN_ORDERS[kernel] * s)
    decay = np.exp(-h)
    if kernel == "matern52":
        h += 5 / 3 * s
    if kernel != "matern12":
        h += 1
        decay *= h
    return decay


def slope(kernel: Kernel, s: Floats, value: Floats) -> Floats:
    """The derivative of the correlation `value` by s."""
    if kernel == "gauss":
        return -0.5 * value
    h = np.sqrt(MATERN_ORDERS[kernel] * s)
    if kernel == "matern52":
        h += 1
        return -5 / 6 * value * h / (h + 5 / 3 * s)
    if kernel == "matern32":
        return -1.5 * value / (1 + h)
    return np.where(h > 1e-6, -0.5 * value / np.maximum(h, 1e-6), 0.0)
