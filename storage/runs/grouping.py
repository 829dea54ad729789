"""Names that have moved to `engines.risk`."""

from engines.risk.book.grouping import Grouping, names_in  # noqa: F401
