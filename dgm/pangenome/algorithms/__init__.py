"""The coloured compacted De Bruijn graph, on arrays."""
