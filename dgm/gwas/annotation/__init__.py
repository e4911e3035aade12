"""From a locus's nodes to its place in a reference, its genes and a sequence for BLAST."""
