"""The block engine, which runs a program on a sum. `run.py` is the way in."""
