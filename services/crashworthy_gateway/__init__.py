"""The solver gateway: adapters, result readers, the run ledger, executors and the gRPC server."""
