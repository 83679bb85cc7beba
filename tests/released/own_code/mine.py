"""A user's code of every kind, as it was when release 1.0.0 stored its results. Never edit it."""

import numpy as np

import xicalc

HALF_WIDTH = 0.25


def funnel(n, sigma, rng, power=1):
    x = rng.random(n)
    return x, x + sigma * x**power * rng.random(n)


class Mirror(xicalc.Model):
    uses_sigma = False

    def sample(self, n, sigma=None, rng=None):
        x = np.random.default_rng(rng).random(n)
        return x, abs(x - 0.5)

    def true_xi(self, sigma=None):
        return 1.0


def jittered(x, y, rng, vary=0.0):
    return xicalc.xi(x, y, rng=rng) + vary * rng.random()


def fixed_width(x, y, estimator, confidence_level, rng):
    estimate = estimator(x, y, rng)
    return estimate - HALF_WIDTH, estimate + confidence_level * HALF_WIDTH


coins = xicalc.TableModel(x=[0, 1], y=[0, 1], probabilities=[[0.4, 0.1], [0.1, 0.4]])
