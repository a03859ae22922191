"""The analyses: plain functions over the engine, written once for every framework."""
