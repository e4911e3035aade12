"""Timings as ratios from one run, and statistical checks too slow for the tests."""
