"""Names that have moved to `engines.risk`."""

from engines.risk.book.calendar import Mapper  # noqa: F401
