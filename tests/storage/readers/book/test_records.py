import pytest

from scenarios import InputWarning
from storage.readers.book.columns import BookTable
from storage.readers.book.positions import PositionsTable


@pytest.mark.parametrize(("kind", "key"), [(BookTable, "underlyings"), (PositionsTable, "kind")])
def test_records_are_found_among_titles_totals_and_remarks(kind, key, saved):
    headings = f"종목코드,{key},qty,ccy,desk"
    path = saved(f"A title\n{headings}\n-,a,1,-,Seoul\n{headings}\nchecked\nb,c,2,#N/A,\nTotal,,3,,")
    table = kind(path)
    with pytest.warns(InputWarning, match="row 5: 'checked' is not read"):
        first, second = map(table.record, table.rows())
    assert (first.place, first.cells["id"], first.tags["desk"]) == (f"{path}, row 3", "-", "Seoul")
    assert "currency" not in first.cells
    assert second.cells["currency"] == "#N/A" and "desk" not in second.tags
