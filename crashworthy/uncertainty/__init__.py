"""Scattering inputs, and what few tests say about a response."""
