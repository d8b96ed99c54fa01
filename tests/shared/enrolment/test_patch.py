import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sumcast.core.refusals import ProtocolError
from sumcast.enrolment.roster import apply_patch, make_patch
from sumcast.v1 import sumcast_pb2 as pb

FILES = st.lists(st.sampled_from([b"a\n", b"b\n", b"ab", b"\n", b"\r", b"c"])).map(b"".join)


@settings(derandomize=True, database=None, deadline=None)
@given(FILES, FILES)
def test_a_patch_gives_the_new_file(old, new):
    assert apply_patch(old, make_patch(old, new)) == new


def test_a_short_patch_cannot_fill_the_memory():
    with pytest.raises(ProtocolError, match="larger than"):
        apply_patch(bytes(2**20), [pb.Piece(size=2**20)] * 257)
