"""Adapters for Qiskit and Cirq. Each subpackage imports only its own framework."""
