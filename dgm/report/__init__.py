"""The HTML page and the plots that methods share."""
