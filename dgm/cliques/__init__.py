"""Exact weighted clique decomposition (DeCAF; Jain, Mizutani and Sullivan), with bounds from both sides."""
