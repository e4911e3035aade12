"""Approximate subgraph matching over a database of graphs, after SAGA (Tian and others, 2007)."""
