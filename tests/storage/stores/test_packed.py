import json

from hypothesis import given, settings
from hypothesis import strategies as st

from storage.runs.inputs import digest
from storage.stores.packed import CANONICAL, COMPACT, PackedList, json_pieces

LEAVES = st.none() | st.floats(allow_nan=False, allow_infinity=False) | st.text(max_size=4)
OBJECTS = st.dictionaries(st.text(max_size=3), LEAVES | st.lists(LEAVES, max_size=2), max_size=3)


@settings(max_examples=40)
@given(st.lists(OBJECTS, max_size=3), st.sampled_from([1, 64, 65]), OBJECTS)
def test_a_packed_list_has_the_text_and_the_digest_of_a_plain_one(items, times, others):
    items = items * times
    packed = PackedList(items)
    plain, held = ({**others, "z": 1, "inputs": {"notes": own, **others}} for own in (items, packed))
    assert b"".join(json_pieces(held, COMPACT)).decode() == json.dumps(plain, separators=(",", ":"))
    assert b"".join(json_pieces(held, CANONICAL)).decode() == json.dumps(plain, sort_keys=True)
    assert (list(packed), digest(packed)) == (items, digest(items))
