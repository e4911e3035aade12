"""Tests of cases against controls: Fisher's, Cochran-Mantel-Haenszel, and Tarone's correction."""
