"""The graph and who carries each node, packed for a search."""
