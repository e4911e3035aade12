"""The mixed model. Other packages use it through `interface`, `fitting` and `traits`."""
