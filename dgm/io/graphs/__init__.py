"""One module a graph format. `read.py` tells them apart."""
