"""Drives the engine for one operator, with pauses, progress and homes. See `problem.py`."""
