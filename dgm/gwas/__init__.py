"""The study that a microbiologist runs: from assemblies or a graph to a short list of named loci."""
