"""Prometheus's configuration, its alert rules and their remedies."""

import re

from tests.deploy.files import DEPLOY, ROOT, alert_rules, read_yaml
from tests.deploy.tools import check

UNIT_TESTS = DEPLOY / "prometheus/rules.test.yml"


def test_promtool_accepts_the_configuration():
    check("promtool", "check", "config", "--lint-fatal", DEPLOY / "prometheus/prometheus.yml")


def test_the_rules_pass_their_unit_tests():
    check("promtool", "test", "rules", UNIT_TESTS)


def test_each_rule_is_tested_both_firing_and_silent():
    tested = {
        (each["alertname"], "exp_alerts" in each)
        for case in read_yaml(UNIT_TESTS)["tests"]
        for each in case["alert_rule_test"]
    }
    assert tested == {(rule["alert"], fires) for rule in alert_rules() for fires in (True, False)}


def test_each_rule_links_to_its_remedy():
    for rule in alert_rules():
        page, _, anchor = rule["annotations"]["runbook"].partition("#")
        assert anchor == rule["alert"].lower()
        assert re.search(rf"^#+ {rule['alert']}$", (ROOT / page).read_text(), re.M), rule["alert"]
