"""Rings as moderators see them: the web console, and the reports of replay and calibrate."""
