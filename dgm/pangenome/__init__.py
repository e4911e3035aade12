"""The pangenome folder, from assemblies or from any graph of variants."""
