"""Ontologies, and the genes that their terms annotate."""
