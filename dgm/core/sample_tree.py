"""A rooted tree of the samples, with branch lengths. Nothing here recurses, since real trees are thousands deep."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dgm.core.graph import Arrays


@dataclass(frozen=True)
class SampleTree:
    """Of n samples, which are its nodes 0 to n - 1. Fork i is node n + i, and comes after both of its children."""

    #: (n - 1, 2) The children of each fork.
    children: np.ndarray
    #: (2n - 1,) The branch above each node. The root's is 0.
    lengths: np.ndarray

    @classmethod
    def of_linkage(cls, linkage: np.ndarray) -> "SampleTree":
        """From a `linkage` (n - 1, 4) of scipy's."""
        children = linkage[:, :2].astype(np.int64)
        heights = np.append(np.zeros(len(linkage) + 1), linkage[:, 2])
        lengths = np.zeros(len(heights))
        lengths[children] = linkage[:, 2:3] - heights[children]
        return cls(children, lengths.clip(0))

    @classmethod
    def stored(cls, arrays: Arrays) -> "SampleTree":
        """From its `arrays`, or from the linkage that results of 0.2.0 have."""
        return cls.of_linkage(arrays["tree"]) if "tree" in arrays else cls(arrays["children"], arrays["lengths"])

    def arrays(self) -> Arrays:
        return {"children": self.children, "lengths": self.lengths}

    @property
    def n_samples(self) -> int:
        return len(self.children) + 1

    def forks(self) -> Iterator[tuple[int, int, int]]:
        """Each fork's node and its two children, from the leaves up."""
        for fork, (left, right) in enumerate(self.children.tolist(), self.n_samples):
            yield fork, left, right

    def sums_below(self, values: np.ndarray) -> np.ndarray:
        """(2n - 1, ...) For each node, the sum of its samples' `values` (n, ...)."""
        sums = np.concatenate([values, np.zeros_like(values[1:])])
        for fork, left, right in self.forks():
            sums[fork] = sums[left] + sums[right]
        return sums

    def sums_above(self, values: np.ndarray) -> np.ndarray:
        """(2n - 1, ...) For each node, the sum of the `values` (2n - 1, ...) from the root down to it."""
        sums = values.copy()
        for fork, left, right in reversed(list(self.forks())):
            sums[left] += sums[fork]
            sums[right] += sums[fork]
        return sums

    @cached_property
    def sizes(self) -> np.ndarray:
        """(2n - 1,) The samples below each node."""
        return self.sums_below(np.ones(self.n_samples, np.int64))

    @cached_property
    def depths(self) -> np.ndarray:
        """(2n - 1,) Each node's distance from the root."""
        return self.sums_above(self.lengths)

    @cached_property
    def places(self) -> np.ndarray:
        """(2n - 1,) With the samples laid out from left to right, the place of each node's first."""
        shifts = np.zeros(len(self.lengths), np.int64)
        shifts[self.children[:, 1]] = self.sizes[self.children[:, 0]]
        return self.sums_above(shifts)

    def covariance(self) -> np.ndarray:
        """(n, n) The branch length that two samples share, which is their covariance under Brownian motion."""
        n = self.n_samples
        places = self.places
        by_place = np.diag(self.depths[np.argsort(places[:n])])
        for fork, left, right in self.forks():
            on_left = slice(places[left], places[right])
            on_right = slice(places[right], places[fork] + self.sizes[fork])
            by_place[on_left, on_right] = self.depths[fork]
            by_place[on_right, on_left] = self.depths[fork]
        return np.asarray(by_place[np.ix_(places[:n], places[:n])])

    def scaled(self) -> "SampleTree":
        """With lengths at which its covariance, once centred, has a mean diagonal of 1."""
        shares = self.sizes / self.n_samples
        return SampleTree(self.children, self.lengths / (self.lengths @ (shares * (1 - shares)) or 1.0))

    def among(self, kept: np.ndarray) -> "SampleTree":
        """The tree of the samples `kept`, numbered in that order. The distances between them stay."""
        number_of = np.full(len(self.lengths), -1)
        number_of[kept] = np.arange(len(kept))
        lengths = self.lengths[kept].tolist()
        children = []
        for fork, left, right in self.forks():
            if number_of[left] >= 0 and number_of[right] >= 0:
                children.append([number_of[left], number_of[right]])
                number_of[fork] = len(lengths)
                lengths.append(self.lengths[fork])
            elif (only_child := max(number_of[left], number_of[right])) >= 0:
                number_of[fork] = only_child
                lengths[only_child] += self.lengths[fork]
        lengths[-1] = 0.0
        return SampleTree(np.array(children, np.int64).reshape(-1, 2), np.array(lengths))

    def newick(self, names: Sequence[str]) -> str:
        """As text, with the samples' `names`."""
        texts = dict(enumerate(map(_newick_label, names)))
        for fork, left, right in self.forks():
            texts[fork] = f"({texts.pop(left)}:{self.lengths[left]:.6g},{texts.pop(right)}:{self.lengths[right]:.6g})"
        return f"{texts[len(self.lengths) - 1]};\n"


def _newick_label(name: str) -> str:
    return "'" + name.replace("'", "''") + "'" if re.search(r"[\s()\[\]':;,]", name) else name
