"""Stages, their cache and the results folder."""
