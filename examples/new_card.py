"""Fraudar's weight, tripled for a new card. Use it with --metric examples/new_card.py:esusp."""

import math

from spade_core import Edge, Graph


def esusp(edge: Edge, graph: Graph) -> float:
    # A JSON field keeps its type, and a CSV cell is text.
    new_card = str(edge.fields.get("new_card")).lower() in ("true", "1")
    return (3 if new_card else 1) / math.log(graph.in_degree(edge.target) + 5)
