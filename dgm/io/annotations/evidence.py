"""What supports an annotation: its evidence code and its publications."""

import re

#: GPAD writes evidence as ECO terms. These are the numbers that ECO's gaf-eco-mapping.txt gives for each code of GO,
#: and 501, which older files have for IEA.
_ECO_NUMBERS = {
    "EXP": [269], "IDA": [314], "IPI": [353], "IMP": [315], "IGI": [316], "IEP": [270],
    "HTP": [6056], "HDA": [7005], "HMP": [7001], "HGI": [7003], "HEP": [7007],
    "IBA": [318], "IBD": [319], "IKR": [320], "IRD": [321],
    "ISS": [250, 31], "ISO": [266], "ISA": [247], "ISM": [255], "IGC": [317, 354], "RCA": [245],
    "TAS": [304], "NAS": [303], "IC": [305], "ND": [307],
    "IEA": [7669, 501, 256, 265, 322, 323, 363],
}  # fmt: skip
CODE_OF_ECO = {f"ECO:{number:07}": code for code, numbers in _ECO_NUMBERS.items() for number in numbers}
_PUBLICATIONS = {
    "PMID": re.compile(r"\b(?:PMID|PubMed):\s*(\d+)", re.IGNORECASE),
    "DOI": re.compile(r"\bDOI:\s*([^|\s]+)", re.IGNORECASE),
    "PMCID": re.compile(r"\b(PMC\d+)"),
}


def publications_in(references: str) -> list[str]:
    """The PubMed numbers of a cell, or else its DOIs, or else its PMC numbers: a GAF lists one paper in several ways.

    Other references, such as GO_REF, describe a procedure or a database's record.
    """
    for prefix, pattern in _PUBLICATIONS.items():
        if found := pattern.findall(references):
            return [f"{prefix}:{name}" for name in found]
    return []
