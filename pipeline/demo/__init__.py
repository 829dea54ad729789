"""A small book with a simulated history, and a tour of the product on it."""

from pipeline.demo.inputs import write_inputs

__all__ = ["write_inputs"]
