import math

import pytest
from asyncua import ua
from asyncua.ua.ua_binary import variant_to_binary
from hypothesis import given
from hypothesis import strategies as st

from nullwatch.adapter.opcua.targets import WRITABLE_TYPES, convert

Type = ua.VariantType


@given(st.sampled_from(list(WRITABLE_TYPES.values())), st.booleans() | st.floats() | st.integers(0))
def test_any_state_can_be_encoded_in_any_type(kind, value):
    assert variant_to_binary(convert(value, kind))[0] == kind.value


@pytest.mark.parametrize(
    ("value", "kind", "written"),
    [
        (128, Type.SByte, 0),
        (3, Type.Boolean, True),
        (4, Type.Boolean, False),
        (2**24 + 1, Type.Float, 1),
        (math.inf, Type.Int16, 32767),
        (math.nan, Type.Double, 0),
        (0.9, Type.Byte, 0),
        (True, Type.String, "true"),
    ],
)
def test_heartbeat_wraps_and_score_saturates(value, kind, written):
    assert convert(value, kind).Value == written
