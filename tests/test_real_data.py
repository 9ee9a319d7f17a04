"""The command line against known answers on public data."""

import csv
import gzip
import json

import pytest

from tests.support.commands import run_spade

AMAZON = "amazon_user_art_rate_time.edgelist.gz"
BITCOIN_OTC = "soc-sign-bitcoinotc.csv.gz"


@pytest.mark.parametrize(
    ("file", "options", "size", "density"),
    [
        ("wiki-Vote.txt.gz", "--metric dg", 727, 49.187070),
        ("wiki-Vote.txt.gz", "--metric dg --repeats once", 846, 46.275414),
        ("wiki-Vote.txt.gz", "--metric fd", 925, 10.801806),
        ("soc-sign-epinions.txt.gz", "--metric dg", 217, 132.244240),
        ("facebook_combined.txt.gz", "--metric dg", 202, 77.346535),
        ("netscience.txt", "--metric dg", 20, 9.5),
        ("fraudar-example.txt", "--metric fd --bipartite", (20, 20), 3.049030),
        (AMAZON, "--metric fd --bipartite --repeats once", (12, 13), 2.202445),
        (AMAZON, "--metric dw --bipartite", 3, 38.666667),
        (BITCOIN_OTC, "--metric dw", 89, 73.134831),
        ("CollegeMsg.txt.gz", "--metric dg", 4, 137.5),
    ],
)
def test_detect_finds_the_known_densest_community(data_dir, file, options, size, density):
    result = run_spade("detect", data_dir / file, "--json", *options.split())
    assert result.returncode == 0, result.stderr
    [community] = json.loads(result.stdout)["communities"]
    if isinstance(size, tuple):
        assert (len(community["sources"]), len(community["targets"])) == size
        size = sum(size)
    assert community["size"] == len(community["members"]) == size
    assert community["density"] == pytest.approx(density, abs=5.01e-7)


def test_replay_of_bitcoin_otc_flags_the_54_known_accounts(data_dir, tmp_path):
    positive = tmp_path / "positive.csv"
    with gzip.open(data_dir / BITCOIN_OTC, "rt") as rows:
        positive.write_text("".join(row for row in rows if int(row.split(",")[2]) > 0))
    settings = ("--metric=dg", "--window=1d", "--threshold=3")
    # The known answer is every account that is ever in a ring, bystanders included.
    everyone = ("--min-share=off", "--min-size=1")
    result = run_spade("replay", positive, "--json", *settings, *everyone)
    assert result.returncode == 0, result.stderr
    alerts = map(json.loads, result.stdout.splitlines())
    accounts = {account["id"] for alert in alerts for account in alert["flagged"]}
    labels = dict(csv.reader((data_dir / "otc_gt.csv").read_text().splitlines()))
    found = [labels.get(account) for account in accounts]
    assert (len(accounts), found.count("-1"), found.count("+1")) == (54, 37, 2)
