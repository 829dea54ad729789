"""Options and timelines for a walk with constant coefficients, which need no market."""

import numpy as np

from engines.pde.steppers.stepper import StepOptions
from engines.pde.steppers.timeline import Timeline


def steady(drift, covariance, rate=0.0):
    """A drift, covariance and interest rate for each unit of time, over five units."""
    return StepOptions(np.arange(6.0)[:, None] * [*drift, *covariance.ravel(), rate])


def timeline_of(lengths, count, exponential=0):
    """Steps of these lengths back to time zero, on `count` axes, with no cuts."""
    times = np.append(np.cumsum(lengths[::-1])[::-1], 0.0)
    return Timeline(times, np.zeros((len(times), count), bool), [], exponential)
