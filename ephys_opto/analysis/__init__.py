"""Analyses as pure functions on arrays and tables, one topic a module."""
