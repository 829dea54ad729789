"""The former names of `terminal`'s functions."""

from pipeline.views.terminal import number, print_table
from pipeline.views.terminal import print_warning as warn

__all__ = ["number", "print_table", "warn"]
