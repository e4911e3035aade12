"""The mathematics, on arrays, with no Dask and no files."""
