"""The oracle against answers known by other means."""

import math
from fractions import Fraction
from itertools import combinations

import pytest

from tests.core.oracle import Answer, Oracle


def loaded(rows, metric="dg", **options):
    oracle = Oracle(metric, **options)
    oracle.load(rows)
    return oracle


def test_the_papers_running_example():
    oracle = loaded([(2, 1, 2), (2, 3, 2), (2, 4, 2), (5, 3, 1), (4, 5, 4)], "dw")
    before = [(1, 2), (3, 3), (2, 2), (4, 4), (5, 0)]
    assert oracle.peeling_sequence() == before
    oracle.add(1, 5, 4)
    assert oracle.peeling_sequence() == [(3, 3), (2, 4), (1, 4), (4, 4), (5, 0)]
    oracle.delete_edge(1, 5)
    assert oracle.peeling_sequence() == before


def test_fraudars_example_gives_its_authors_answer(data_dir):
    lines = (data_dir / "fraudar-example.txt").read_text().splitlines()
    answer = loaded(map(str.split, lines), "fd", bipartite=True).detect()
    assert (len(answer.sources), len(answer.targets)) == (20, 20)
    assert answer.exact_density == pytest.approx(3.049029, abs=2e-6)


def test_a_strong_ring_does_not_hide_a_weak_one():
    rows = [*combinations("abcd", 2), *combinations("uvwxyz", 2), ("a", "m"), ("m", "u")]
    oracle = loaded(rows, threshold=1.5)
    assert oracle.detect().members == tuple("uvwxyz")
    assert [answer.members for answer in oracle.top(5)] == [tuple("uvwxyz"), tuple("abcd")]
    assert [ring.members for ring in oracle.rings()] == [tuple("abcduvwxyzm")]


def test_a_pair_counted_once_keeps_its_first_weight_while_any_transaction_lives():
    oracle = loaded([("a", "b", 4, 0), ("b", "a", 9, 5)], "dw", repeats="once", window=10)
    oracle.advance(10)
    assert oracle.detect() == Answer(("a", "b"), ("b",), ("a",), Fraction(2))


def test_load_reweighs_only_its_own_rows():
    oracle = loaded([("a", "m")], "fd")
    oracle.load([("b", "m"), ("c", "m")])
    assert oracle.peeling_sequence()[0] == ("b", round(1 / math.log(8), 6))
    assert oracle.peeling_sequence()[2] == ("a", round(1 / math.log(6), 6))


def test_custom_weights_replace_the_metric():
    oracle = loaded(
        [("a", "b", 3)], esusp=lambda edge, _: 2 * edge.amount, vsusp=lambda id, _: id == "a"
    )
    assert oracle.peeling_sequence() == [("b", 6), ("a", 1)]
    assert oracle.detect().exact_density == Fraction(7, 2)
