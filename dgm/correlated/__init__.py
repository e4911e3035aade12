"""Subgraphs correlated with a phenotype (Abdel-Hafiz and others, 2022)."""
