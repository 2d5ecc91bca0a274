"""Estimators of small probabilities."""
