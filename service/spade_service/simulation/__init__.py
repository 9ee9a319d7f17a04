"""Simulated, labelled traffic."""
