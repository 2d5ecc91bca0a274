"""Run a study: the gateway's client, the numerical methods and the registry, put together."""
