"""Sums of Pauli strings, and the bit layout that they share with the engine."""
