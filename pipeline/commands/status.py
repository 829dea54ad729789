"""The command `els status`."""

import dataclasses
from typing import Annotated

import typer

from pipeline.commands import options
from pipeline.views.terminal import print_table

_MOST_LISTED = 20


def status(
    store: options.Run,
    verify: Annotated[bool, typer.Option("--verify", help="Read every file and check its checksum.")] = False,
    as_json: options.Json = False,
) -> None:
    """Tell how far a run is. The exit code is 1 unless it is complete."""
    from pipeline.views.destination import print_json
    from storage.runs.status import run_status

    progress = run_status(store, verify=verify)
    if as_json:
        print_json(dataclasses.asdict(progress))
    else:
        state = "complete" + " and verified" * verify if progress.complete else "incomplete"
        state = "damaged" if progress.damaged else state
        print(f"{store} is {state}: {progress.done:,} of {progress.total:,} notes are done.")
        print_failures(progress.failed)
        if progress.damaged:
            title = f"{len(progress.damaged):,} files are missing or changed"
            print_table(title, ["file"], [[key] for key in progress.damaged[:_MOST_LISTED]])
        if progress.writer:
            print(f"It is being written by {progress.writer}.")
        elif not progress.complete:
            print("The same `els run` command does what is left.")
    if not progress.complete:
        raise typer.Exit(1)


def print_failures(failed: list[dict[str, str]]) -> None:
    """Print the notes that could not be valued, and why."""
    if failed:
        print_table(
            "Failed", ["note", "reason"], [[row["id"], row["reason"]] for row in failed], text_columns=2
        )
