"""Pauli propagation: operators, native gates, the engine and the analyses built on it."""
