"""Names that have moved to `engines.risk`."""

from engines.risk.note.reading import dated, origin_of  # noqa: F401
