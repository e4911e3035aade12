"""The tree of closed connected subgraphs, and the walk over it, level by level."""
