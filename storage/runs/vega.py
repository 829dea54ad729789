"""Names that have moved to `engines.risk`."""

from engines.risk.book.vega import UNSPLIT  # noqa: F401
