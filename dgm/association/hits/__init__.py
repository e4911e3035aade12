"""Reading significant subgraphs back from their parts, and grouping them into loci."""
