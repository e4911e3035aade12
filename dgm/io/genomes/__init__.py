"""Which genomes carry which variants."""
