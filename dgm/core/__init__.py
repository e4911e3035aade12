"""The graph type, errors and kernel helpers. Imports nothing else from dgm."""
