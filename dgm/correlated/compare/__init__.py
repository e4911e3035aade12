"""`dgm compare`: two subgraphs side by side, as a result folder."""
