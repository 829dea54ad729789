"""The command `els prices`."""

from typing import Annotated

import typer

from pipeline.commands import options


def prices(
    sources: Annotated[list[str], typer.Argument(metavar="[NAME=]FILE...", help="Price files: CSV or XLSX.")],
    day_first: options.DayFirst = None,
) -> None:
    """Print the closes as they were read: CSV, date first, oldest first."""
    from storage.exports.files import without_formulas
    from storage.readers.prices.prices import read_prices

    closes = without_formulas(read_prices(*sources, day_first=day_first))
    print(closes.to_csv(date_format="%Y-%m-%d", lineterminator="\n"), end="")
