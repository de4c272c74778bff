"""The circuit models."""
