"""`els status`."""

import dataclasses
from typing import Annotated

import typer

from pipeline.commands import options
from pipeline.views.output import print_json, print_table

_MOST_LISTED = 20


def status(
    store: Annotated[str, typer.Argument(metavar="RUN.zarr", help="The store: a path or an fsspec URL.")],
    verify: Annotated[bool, typer.Option("--verify", help="Read every file and check its checksum.")] = False,
    as_json: options.Json = False,
) -> None:
    """Tell how far a run is. The exit code is 1 unless it is complete."""
    from storage.runs.status import run_status

    found = run_status(store, verify=verify)
    if as_json:
        print_json(dataclasses.asdict(found))
    else:
        state = "complete" + " and verified" * verify if found.complete else "incomplete"
        state = "damaged" if found.damaged else state
        print(f"{store} is {state}: {found.done:,} of {found.total:,} notes are done.")
        print_failures(found.failed)
        if found.damaged:
            title = f"{len(found.damaged):,} files are missing or changed"
            print_table(title, ["file"], [[key] for key in found.damaged[:_MOST_LISTED]])
        if found.writer:
            print(f"It is being written by {found.writer}.")
        elif not found.complete:
            print("The same `els run` command does what is left.")
    if not found.complete:
        raise typer.Exit(1)


def print_failures(failed: list[dict[str, str]]) -> None:
    """The notes that could not be valued, and why."""
    if failed:
        print_table(
            "Failed", ["note", "reason"], [[row["id"], row["reason"]] for row in failed], text_columns=2
        )
