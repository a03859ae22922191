"""Reverse mode: the engine's blocks, run so that they leave a tape, and what is made of it."""
