"""Densest subgraphs with distance and subset restrictions (Saha, Hoch, Khuller, Raschid and Zhang)."""
