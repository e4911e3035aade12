"""The engine under `significant` and `gwas`: it tests every closed connected subgraph of a graph against a trait.

docs/architecture.md has a glossary. Array shapes are written with these sizes:

samples     those of the study, in the order of the bits of a pattern
words       the 64-bit words of a packed pattern, which has a bit for each sample
nodes       of the user's graph
blocks      connected sets of nodes with one pattern, on which the search walks
"""
