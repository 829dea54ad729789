"""The former home of `Noise`."""

from scenarios.models.noise import Noise as Noise
