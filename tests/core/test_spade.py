"""The library's basic calls, by example."""

import math
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from spade_core import Outcome, Spade, SpadeError, TransactionError, WeightOverflowError
from tests.core.oracle import Answer

ROWS = [(1, 2, 4.0, 10), (2, 3, 5.0, 11), (1, 3, 6.0, 12), (3, 4, 0.5, 13)]
TRIANGLE = Answer((1, 2, 3), (1, 2), (2, 3), Fraction(5))
COLUMNS = dict(
    zip(("source", "target", "amount", "timestamp"), zip(*ROWS, strict=True), strict=True)
)


@pytest.mark.parametrize("method", ["load", "insert_edges"])
@pytest.mark.parametrize(
    "make_edges",
    [
        pytest.param(lambda: ROWS, id="rows"),
        pytest.param(lambda: (list(row[:3]) for row in ROWS), id="generator"),
        pytest.param(lambda: np.array(ROWS).astype(int), id="array"),
        pytest.param(lambda: {name: np.array(COLUMNS[name]) for name in COLUMNS}, id="columns"),
        pytest.param(lambda: pd.DataFrame(COLUMNS).iloc[:, ::-1], id="data frame"),
    ],
)
def test_every_form_of_batch_gives_the_same_answer(method, make_edges):
    community = getattr(Spade("dw"), method)(make_edges())
    assert Answer.of(community) == TRIANGLE
    assert {type(id) for id in community.members} == {int}


def test_an_empty_graph_has_an_empty_community():
    spade = Spade("dg", threshold=1)
    for community in spade.detect(), spade.load([]), spade.insert_edges([]):
        assert (len(community), community.density, community.members) == (0, 0, ())
    assert spade.rings() == []


def test_a_community_has_a_size_a_weight_and_a_density():
    community = Spade("dw").load(ROWS)
    assert (len(community), community.weight, community.density) == (3, 15.0, 5.0)


@pytest.mark.parametrize("name", ["density", "weight", "members", "sources", "targets"])
def test_a_community_cannot_be_changed(name):
    with pytest.raises(AttributeError):
        setattr(Spade("dw").load(ROWS), name, ())


def test_a_community_first_read_after_its_accounts_left_still_names_them():
    spade = Spade("dw", window=100)
    community = spade.load(ROWS)
    spade.insert_edges([(*pair, 1, 500) for pair in combinations("abcde", 2)])
    assert spade.detect().members == tuple("abcde")
    assert Answer.of(community) == TRIANGLE


def test_a_benign_edge_returns_the_standing_community_without_a_reorder():
    spade = Spade("dw")
    community = spade.load(ROWS)
    reorders = spade.stats().reorders
    assert spade.add(8, 9, 0.1) is Outcome.BENIGN
    assert spade.detect() is community
    assert spade.stats().reorders == reorders


def test_an_urgent_edge_is_pending_until_the_next_question():
    spade = Spade("dw")
    spade.load(ROWS)
    assert spade.add(1, 2, 3) is Outcome.URGENT
    assert spade.pending
    assert spade.detect().density == 6
    assert not spade.pending


def test_ids_come_back_as_given():
    ids = (7, "7", "007", -1, 0, 2**63 - 1, 2**70, "", "żółć 💳", "a\0b", "x" * 1000)
    assert Spade("dg").load(combinations(ids, 2)).members == ids


def test_bipartite_makes_two_accounts_of_one_id():
    assert len(Spade("dg").insert_edge(42, 42)) == 0
    community = Spade("dg", bipartite=True).insert_edge(42, 42)
    assert Answer.of(community) == Answer((42, 42), (42,), (42,), Fraction(1, 2))


def test_load_counts_degrees_first_and_insertion_counts_them_on_arrival():
    rows = [("a", "m"), ("b", "m")]
    first, second = (round(1 / math.log(degree + 5), 6) for degree in (1, 2))
    assert Spade("fd").load(rows).weight == pytest.approx(2 * second, abs=1e-9)
    assert Spade("fd").insert_edges(rows).weight == pytest.approx(first + second, abs=1e-9)


def test_amounts_round_to_the_nearest_millionth():
    spade = Spade("dw")
    assert spade.add("a", "b", 4e-7) is Outcome.SKIPPED
    assert spade.insert_edge("a", "b", 6e-7).exact_density == Fraction(1, 2_000_000)


def test_detect_is_empty_until_the_threshold_is_reached():
    spade = Spade("dg", threshold=1)
    assert len(spade.insert_edge("a", "b")) == 0
    assert spade.insert_edge("b", "a").members == ("a", "b")


def test_rings_come_densest_first_and_oldest_first_on_a_tie():
    spade = Spade("dw", threshold=1)
    spade.load([("y", "z", 2), ("a", "b", 2), ("m", "n", 3), ("p", "q", 1)])
    assert [ring.members for ring in spade.rings()] == [("m", "n"), ("y", "z"), ("a", "b")]


def test_describe_gives_each_members_role_and_weights():
    spade = Spade("dw")
    members = spade.describe(spade.load(ROWS))
    assert [(each.id, each.role, each.weight, each.total) for each in members] == [
        (1, "source", 10, 10),
        (2, "both", 9, 9),
        (3, "target", 11, 11.5),
    ]


def test_a_transaction_leaves_exactly_one_window_after_its_time():
    start = datetime(2026, 3, 1, tzinfo=UTC)
    spade = Spade("dg", window=timedelta(minutes=1))
    spade.insert_edge("a", "b", timestamp=start)
    spade.advance(start + timedelta(seconds=59.999))
    assert len(spade.detect()) == 2
    spade.advance(start.timestamp() + 60)
    assert len(spade.detect()) == 0
    assert spade.add("a", "b", timestamp=start) is Outcome.LATE


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("metric", "densest"),
        ("repeats", "twice"),
        *(("threshold", value) for value in (0, -1, math.nan, math.inf)),
        *(("window", value) for value in (0, -1, math.nan, timedelta(0))),
    ],
)
def test_a_bad_option_is_refused_by_name(option, value):
    with pytest.raises(ValueError, match=option):
        Spade(**{"metric": "dg", option: value})


def test_rings_need_a_threshold():
    with pytest.raises((SpadeError, ValueError), match="threshold"):
        Spade("dg").rings()


@pytest.mark.parametrize("method", ["load", "insert_edges"])
@pytest.mark.parametrize(
    ("row", "error"),
    [
        (("a",), TransactionError),
        (("a", "b", 1, 500, "t-1", {}, "extra"), TransactionError),
        ((None, "b", 1, 500), TransactionError),
        (("a", 1.5, 1, 500), TransactionError),
        (("a", "b", "much", 500), TransactionError),
        (("a", "b", math.nan, 500), TransactionError),
        (("a", "b", 1e300, 500), WeightOverflowError),
        (("a", "b", 1, math.nan), TransactionError),
        (("a", "b", 1), TransactionError),
    ],
    ids=repr,
)
def test_a_batch_with_a_bad_row_changes_nothing(method, row, error):
    spade = Spade("dw", window=100)
    spade.load(ROWS)
    before = spade.stats(), spade.clock
    with pytest.raises(error):
        getattr(spade, method)([("x", "y", 99, 500), row])
    assert (spade.stats(), spade.clock) == before
    assert Answer.of(spade.detect()) == TRIANGLE
