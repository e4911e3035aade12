"""Formats that dgm knows and does not read, so that a refusal can name them."""

import re

_AS_TEXT = "Save it as tab-separated text"
_AS_GRAPH = "Convert it to GraphML or an edge list"
_UNPACK = "Unpack it"

_BINARY = [
    (rb"\x89HDF\r\n", "HDF5, as .h5, .loom and .gctx files are", f"{_AS_TEXT}; only --omics takes .h5ad"),
    (rb"RD[ABX][23]\n|[ABX]\n\0\0\0[\2\3]", "R's RDS or RData", "Save it with write.table"),
    (rb"BAM\x01|CRAM[\x01-\x04]", "BAM or CRAM", "Call variants, and give the VCF"),
    (rb"BCF[\2\4]", "BCF", "Convert it to VCF with bcftools view"),
    (rb"\x6c\x1b[\0\1\2\x10]", "PLINK's binary genotypes", "Export them as VCF"),
    (rb"\x93NUMPY", "numpy's .npy", "Load it in Python, and pass the array"),
    (rb"\x80[\2-\5]", "a Python pickle", "Load it in Python, and pass the object"),
    (rb"ARROW1\0|FEA1.{0,60}\0", "Arrow or Feather", "Save it as Parquet"),
    (rb"SQLite format 3\0", "an SQLite database", _AS_TEXT),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", _AS_TEXT),
    (rb"%PDF-\d", "PDF", _AS_TEXT),
    (rb"\x89PNG\r\n|\xff\xd8\xff", "a picture", "Give the data behind it"),
    (rb"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    (rb"\x04\x22\x4d\x18", "compressed with LZ4", _UNPACK),
    (rb"\x1f\x9d", "compressed with Unix compress", _UNPACK),
    (rb".{257}ustar(\0| {2}\0)", "a tar archive", _UNPACK),
]
_XML = r"(<[?!][^>]*>\s*)*+<(\w+:)?"
_TEXT = [
    (
        r'((//|#).*\n\s*|/\*(?s:.*?)\*/\s*)*+(?i:(strict\s+)?(di)?graph)(\s+("[^"]*"|\w+))?\s*\{(?![\'}])',
        "Graphviz's DOT",
        _AS_GRAPH,
    ),
    (r"(%.*\n\s*)*+(?i:\*(vertices\s+\d|network\b.*\n\s*\*vertices))", "Pajek's format", _AS_GRAPH),
    (r"LEDA\.GRAPH\n", "LEDA's format", _AS_GRAPH),
    (r"(?i:nodedef>)", "GDF", _AS_GRAPH),
    (
        r"(?i:%%MatrixMarket +matrix +(array|coordinate +(pattern|complex)))",
        "Matrix Market",
        "Read it with scipy.io.mmread, and pass the matrix",
    ),
    (r"%%MatrixMarket.*\n(%.*\n)*+ *(\d++) +(?!\2 )\d", "Matrix Market, and not square", _AS_TEXT),
    (r'\[\s*\{\s*"(numberVerification|CXVersion|metaData)"', "NDEx's CX", _AS_GRAPH),
    (r'\{(?s:.{0,2000}?)"elements"\s*:', "Cytoscape's JSON", _AS_GRAPH),
    (r'(\[\s*)?\{\s*"[^"\n]*"\s*:', "JSON", _AS_TEXT),
    (_XML + r"graph\s[^>]*(?i:xgmml)", "XGMML", "Export it from Cytoscape as GraphML"),
    (_XML + r"RDF\s(?=[^>]*biopax)", "BioPAX", "Download it as SIF"),
    (_XML + r"(RDF|Ontology)\s", "OWL or RDF", "Download it as OBO"),
    (_XML + r"sbml[\s>]", "SBML", _AS_GRAPH),
    (_XML + r"sbgn[\s>]", "SBGN-ML", _AS_GRAPH),
    (_XML + r"entrySet[\s>]", "PSI-MI XML", "Download it as MITAB"),
    (_XML + r"(?i:html)[\s>]", "a web page in HTML", "The download may have failed: fetch the raw file"),
    (r"version https://git-lfs", "a Git LFS pointer", "Fetch the file with git lfs pull"),
    (r"\^(DATABASE|SERIES|DATASET|PLATFORM|SAMPLE) = ", "GEO's SOFT", "Download the series matrix"),
    (r"@HD\tVN:|@SQ\tSN:", "SAM", "Call variants, and give the VCF"),
    (r"@.*\n[ACGTNacgtn]+\n\+", "FASTQ", "Assemble the reads first"),
    (
        r"#NEXUS\b|\([^\s]*[,:][^\s]*\)[^\s]*;\s*\Z",
        "a tree in Newick or NEXUS",
        "Turn it into an edge list, or a matrix for --kinship",
    ),
]


def binary_format(head: bytes) -> str | None:
    """The cause of a refusal, if these bytes start a known format."""
    return next((_refusal(*said) for magic, *said in _BINARY if re.match(magic, head, re.DOTALL)), None)


def text_format(preview: str) -> str | None:
    start = preview.lstrip()
    return next((_refusal(*said) for pattern, *said in _TEXT if re.match(pattern, start)), None)


def _refusal(name: str, remedy: str) -> str:
    return f"this is {name}, which dgm does not read here. {remedy}."
