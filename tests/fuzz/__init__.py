"""Random cases against independent simulators. A family's name and a seed fix a case."""
