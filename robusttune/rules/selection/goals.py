"""What counts as a correct selection, as comparisons between ranks (their Example 1)."""

from itertools import pairwise, product


def target_ranks(target: str, best: int, count: int) -> tuple[list[int], list[tuple[int, int]]]:
    """The ranks selected, and each pair of ranks (i, j) for which mean i must not exceed mean j."""
    ranks = list(range(count))
    if target == "median":
        middle = (count - 1) // 2
        return [middle], [
            (min(rank, middle), max(rank, middle)) for rank in ranks if rank != middle
        ]
    if target == "span":
        inner = ranks[1:-1]
        ends = [(0, rank) for rank in inner] + [(rank, count - 1) for rank in inner]
        return sorted({0, count - 1}), ends
    chosen, rest = (ranks, []) if target == "ranking" else (ranks[:best], ranks[best:])
    if target == "best":
        return chosen, list(product(chosen, rest))
    return chosen, [*pairwise(chosen), *product(chosen[-1:], rest)]
