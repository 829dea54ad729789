"""Names that have moved to `engines.risk`."""

from engines.risk.book.hedges import LABEL  # noqa: F401
