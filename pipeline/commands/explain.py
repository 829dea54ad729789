"""The command `els explain`."""

from typing import Annotated

import typer

from pipeline.commands import options
from pipeline.commands.options import flag


def explain(
    before: Annotated[str, typer.Argument(metavar="BEFORE.zarr", help="The earlier run.")],
    after: Annotated[str, typer.Argument(metavar="AFTER.zarr", help="The later run.")],
    by: Annotated[
        list[str] | None, flag("--by", "WHAT", "Group by note, underlying or a tag. May repeat.")
    ] = None,
    skip_failed: Annotated[
        bool, typer.Option("--skip-failed", help="Leave out the notes that failed in either run.")
    ] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Split the P&L between two stored runs by cause, beside what the earlier Greeks predicted."""
    from engines.risk.book.grouping import names_in
    from pipeline.cluster import Cluster
    from pipeline.explains.api import Days
    from pipeline.views.destination import Destination
    from pipeline.views.explain_views import show_explain

    destination = Destination(as_json, out, overwrite, [before, after])
    days = Days.of(before, after, skip_failed)
    grouping = days.grouping(names_in(by or (), days.tagged))
    explained = days.explained(Cluster(workers=workers, scheduler=scheduler, progress=True))
    show_explain(days, explained, grouping, by or (), destination)
