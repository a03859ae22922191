"""Turns a circuit into a program: lowering, the Clifford frame, layers, and then a light cone."""
