"""The index that `match` searches."""
