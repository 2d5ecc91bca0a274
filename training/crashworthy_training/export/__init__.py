"""ONNX export. Importing this package registers the surrogates' converters with skl2onnx."""

from crashworthy_training.export.classifier import export

__all__ = ["export"]
