"""Arrays go into messages and come out as protobuf itself would write and read them."""

import struct

import numpy as np
import pytest

from crashworthy.rpc.packed import doubles_of, with_doubles
from crashworthy.v1 import inference_pb2 as pb


@pytest.mark.parametrize("count", [0, 1, 15, 16, 2047, 2048, 300_000], ids="{} values".format)
def test_any_bits_go_there_and_back_at_every_length_of_the_length(count):
    values = np.frombuffer(np.random.default_rng(count).bytes(8 * count))
    values = np.where(np.isnan(values), np.nan, values)
    expected = pb.CheckBatchResponse(model="box", probabilities=[0.5], margins=values.tolist())
    written = with_doubles(pb.CheckBatchResponse(model="box"), probabilities=np.array([0.5]), margins=values)
    assert written.SerializeToString() == expected.SerializeToString()
    assert doubles_of(expected, "margins").tobytes() == values.tobytes()


@pytest.mark.parametrize("kind", ["<f8", ">f8", "<f4", "<i8"])
def test_a_matrix_goes_row_after_row_however_it_lies_in_memory(kind):
    matrix = np.array([[1, 3, 5], [2, 4, 6]], dtype=kind).T
    assert with_doubles(pb.CheckBatchRequest(), values=matrix).values == [1, 2, 3, 4, 5, 6]


def test_values_that_a_client_sends_one_by_one_or_in_pieces_are_all_read():
    single, of_another_type = b"\x19" + struct.pack("<d", 1.5), b"\x18\x07"
    piece = pb.CheckBatchRequest(values=[2.5, 3.5]).SerializeToString()
    request = pb.CheckBatchRequest.FromString(single + piece + of_another_type + single)
    assert doubles_of(request, "values").tolist() == list(request.values) == [1.5, 2.5, 3.5, 1.5]
