"""Opening files: compression, encoding, XML and archives."""
