import subprocess
import sys

import numpy as np
import pytest
import tensorflow as tf
from tensorflow.core.protobuf import saved_model_pb2
from tensorflow_serving.apis import (
    get_model_metadata_pb2,
    get_model_status_pb2,
    predict_pb2,
    prediction_log_pb2,
)

from buddyline.inference.tensors import decode_tensor, encode_output, encode_tensor
from buddyline.v1 import serving_pb2


def assert_same_on_the_wire(ours, official):
    for field in ours.fields:
        theirs = official.fields_by_name[field.name]
        for aspect in ("number", "type", "is_repeated"):
            assert getattr(field, aspect) == getattr(theirs, aspect), field.full_name
        if field.message_type:
            assert_same_on_the_wire(field.message_type, theirs.message_type)
        for value in field.enum_type.values[1:] if field.enum_type else ():
            name = theirs.enum_type.values_by_number[value.number].name
            assert name.split("_")[-1] == value.name.split("_")[-1]


@pytest.mark.parametrize(
    "official",
    [
        predict_pb2.PredictRequest,
        predict_pb2.PredictResponse,
        get_model_status_pb2.GetModelStatusRequest,
        get_model_status_pb2.GetModelStatusResponse,
        get_model_metadata_pb2.GetModelMetadataRequest,
        get_model_metadata_pb2.GetModelMetadataResponse,
        get_model_metadata_pb2.SignatureDefMap,
        prediction_log_pb2.PredictionLog,
        saved_model_pb2.SavedModel,
    ],
)
def test_every_field_of_the_small_proto_is_the_official_one(official):
    ours = getattr(serving_pb2, official.DESCRIPTOR.name)

    assert_same_on_the_wire(ours.DESCRIPTOR, official.DESCRIPTOR)


def test_tensorflow_reads_our_tensors():
    array = np.arange(6.0).reshape(2, 3).T
    tensor = serving_pb2.Tensor()
    encode_tensor(array, tensor)

    official = type(tf.make_tensor_proto(0.0)).FromString(tensor.SerializeToString())

    np.testing.assert_array_equal(tf.make_ndarray(official), array)


@pytest.mark.parametrize("dtype", ["float32", "float64", "int32", "int64", "bool"])
@pytest.mark.parametrize("shape", [(), (1, 1), (2, 3)])
def test_we_read_and_write_tensorflows_tensors(dtype, shape):
    array = np.arange(1, np.prod(shape) + 1).reshape(shape).astype(dtype)

    tensor = serving_pb2.Tensor.FromString(tf.make_tensor_proto(array).SerializeToString())

    np.testing.assert_array_equal(decode_tensor(tensor), array, strict=True)
    encode_output(array, ours := serving_pb2.Tensor())
    assert ours == tensor


def test_listed_values_are_read_and_must_fill_the_shape():
    tensor = serving_pb2.Tensor(dtype=serving_pb2.DATA_TYPE_FLOAT, float_val=[1, 2, 3, 4])
    tensor.tensor_shape.dim.add(size=2)
    tensor.tensor_shape.dim.add(size=2)
    assert decode_tensor(tensor).tolist() == [[1, 2], [3, 4]]

    tensor.float_val.pop()
    with pytest.raises(ValueError, match="reshape"):
        decode_tensor(tensor)


def test_a_service_calls_the_server_without_importing_tensorflow():
    code = "import sys, buddyline.inference.serving_client; print('tensorflow' in sys.modules)"

    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
