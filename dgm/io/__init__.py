"""Reading and writing files: one text layer, then one module a format."""
