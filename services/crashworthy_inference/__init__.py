"""The inference service: gRPC, the Open Inference Protocol, HTTP through BentoML, and the explorer."""
