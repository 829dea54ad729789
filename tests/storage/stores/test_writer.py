"""The writer and the reader on a store of squares, which is neither a run nor a backtest."""

import contextlib

import pytest
import xarray as xr

from scenarios import InputError
from storage import StoreError
from storage.stores.identity import marks
from storage.stores.lease import lease
from storage.stores.location import Location
from storage.stores.partitions import Partition, PartitionRecord
from storage.stores.reader import StoreReader
from storage.stores.writer import StoreWriter
from tests.runs import files_of

NAMES = ["1", "2", "3"]


def write(folder, inputs="a", *, stop_at=None, overwrite=False):
    """Square each number in a partition, and gather the squares in the root. Gives the partitions written."""
    location, identity = Location.of(folder), {"fingerprint": inputs, "digests": {"numbers": inputs}}
    writer = StoreWriter(location, marks("table", ["solves", "squares"]) | identity, overwrite=overwrite)
    with writer.leased():
        resume = writer.can_resume()
        done = PartitionRecord.survey(location, NAMES, inputs, verify=True).done if resume else ()
        pending = [Partition(location, inputs, name) for name in NAMES if name not in done]
        writer.initialise(resume=resume, pending=pending)
        for partition in pending:
            group = partition.writer(partition.path)
            group.put("square", ["one"], [int(partition.name) ** 2])
            if partition.name == stop_at:
                group.finish()  # all its data, but no record
                raise KeyboardInterrupt
            partition.commit(group, {})
        records = [PartitionRecord.read(location, name, inputs) for name in NAMES]
        writer.group().put("squares", ["number"], [record.group.arrays()["square"][0] for record in records])
        writer.finalise()
    return [partition.name for partition in pending]


def reader_of(folder):
    return StoreReader.open(Location.of(folder), "table")


def test_a_stopped_writer_is_resumed_to_the_same_bytes(tmp_path):
    assert write(tmp_path / "whole") == NAMES
    with contextlib.suppress(KeyboardInterrupt):
        write(tmp_path / "stopped", stop_at="2")
    assert not reader_of(tmp_path / "stopped").attributes["complete"]
    assert write(tmp_path / "stopped") == ["2", "3"]
    assert files_of(tmp_path / "stopped") == files_of(tmp_path / "whole")
    assert xr.open_zarr(tmp_path / "stopped")["squares"].values.tolist() == [1, 4, 9]
    assert reader_of(tmp_path / "stopped").load()["squares"].values.tolist() == [1, 4, 9]


def test_other_inputs_and_a_second_writer_are_refused(tmp_path):
    write(tmp_path)
    with pytest.raises(InputError, match=r"table of different inputs \(numbers\)"):
        write(tmp_path, "b")
    with lease(Location.of(tmp_path)), pytest.raises(StoreError, match="being written"):
        write(tmp_path, "b", overwrite=True)
    assert write(tmp_path, "b", overwrite=True) == NAMES


@pytest.mark.parametrize(("old", "new"), [(b'"numbers"', b'"nunbers"'), (b'"shape":[3]', b'"shape":[2]')])
def test_damaged_metadata_is_an_error(tmp_path, old, new):
    write(tmp_path)
    root = tmp_path / "zarr.json"
    root.write_bytes(root.read_bytes().replace(old, new))
    with pytest.raises(StoreError, match=r"damaged: zarr\.json"):
        reader_of(tmp_path).load()
