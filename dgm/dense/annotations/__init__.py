"""The dense search on gene annotation graphs."""
