"""Surrogates, active learning, validation, ONNX export and reports."""
