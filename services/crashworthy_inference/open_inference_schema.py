"""The messages of the Open Inference Protocol (KServe V2) that we use.

They live in a pool of their own, because tritonclient registers the same names in the default one.
Fields that we neither read nor write are left out, which protobuf allows.
"""

from google.protobuf import descriptor_pb2, descriptor_pool

_FIELD = descriptor_pb2.FieldDescriptorProto

# Each field is "number name type", with * after a repeated type.
_MESSAGES = {
    "ServerLiveRequest": [],
    "ServerLiveResponse": ["1 live bool"],
    "ServerReadyRequest": [],
    "ServerReadyResponse": ["1 ready bool"],
    "ModelReadyRequest": ["1 name string", "2 version string"],
    "ModelReadyResponse": ["1 ready bool"],
    "ServerMetadataRequest": [],
    "ServerMetadataResponse": ["1 name string", "2 version string", "3 extensions string*"],
    "ModelMetadataRequest": ["1 name string", "2 version string"],
    "ModelMetadataResponse": [
        "1 name string", "2 versions string*", "3 platform string", "4 inputs Tensor*", "5 outputs Tensor*",
    ],
    "ModelInferRequest": [
        "1 model_name string", "2 model_version string", "3 id string", "4 parameters Entry*", "5 inputs Tensor*",
        "6 outputs Wanted*", "7 raw_input_contents bytes*",
    ],
    "ModelInferResponse": [
        "1 model_name string", "2 model_version string", "3 id string", "4 parameters Entry*", "5 outputs Tensor*",
        "6 raw_output_contents bytes*",
    ],
    "Tensor": ["1 name string", "2 datatype string", "3 shape int64*", "5 contents Contents"],
    "Wanted": ["1 name string"],
    "Entry": ["1 key string", "2 value Parameter"],  # on the wire, a map is a list of these
    "Parameter": [
        "1 bool_param bool", "2 int64_param int64", "3 string_param string", "4 double_param double",
        "5 uint64_param uint64",
    ],
    "Contents": [
        "2 int_contents int32*", "3 int64_contents int64*", "6 fp32_contents float*", "7 fp64_contents double*",
        "8 bytes_contents bytes*",
    ],
}  # fmt: skip


def _file() -> descriptor_pb2.FileDescriptorProto:
    file = descriptor_pb2.FileDescriptorProto(name="open_inference.proto", package="inference", syntax="proto3")
    service = file.service.add(name="GRPCInferenceService")
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for number, label, kind in map(str.split, fields):
            repeated = _FIELD.LABEL_REPEATED if kind.endswith("*") else _FIELD.LABEL_OPTIONAL
            field = message.field.add(name=label, number=int(number), label=repeated)
            if (kind := kind.rstrip("*")) in _MESSAGES:
                field.type, field.type_name = _FIELD.TYPE_MESSAGE, f".inference.{kind}"
            else:
                field.type = getattr(_FIELD, f"TYPE_{kind.upper()}")
        if name.endswith("Request"):
            method = name.removesuffix("Request")
            service.method.add(name=method, input_type=f".inference.{name}", output_type=f".inference.{method}Response")
    return file


_POOL = descriptor_pool.DescriptorPool()
FILE = _POOL.AddSerializedFile(_file().SerializeToString())
DESCRIPTOR = FILE.services_by_name["GRPCInferenceService"]
