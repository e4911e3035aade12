"""Significant closed connected subgraphs (CALDERA; Roux de Bézieux and others)."""
