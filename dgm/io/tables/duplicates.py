"""The choices for features that share a name. The command line imports this, so it needs no other library."""

from typing import Literal

Duplicates = Literal["sum", "mean", "highest", "keep"]
DUPLICATES_REMEDY = "Choose --duplicates sum, mean, highest (the row of highest mean) or keep (all, numbered)."
