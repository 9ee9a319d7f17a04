"""Reads the deployment files as their tools would."""

import json
import re
import shlex
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
KUBERNETES = DEPLOY / "kubernetes"


def read_yaml(path):
    return yaml.safe_load(path.read_text())


def compose():
    """With each `${NAME:-default}` at its default."""
    text = (ROOT / "docker-compose.yml").read_text()
    return yaml.safe_load(re.sub(r"\$\{\w+:-([^}]*)\}", r"\1", text))


def variables(path, *, commented=False):
    """A file of NAME=value lines, with or without the examples that are commented out."""
    return dict(re.findall(rf"^{'#?' * commented}([A-Z_]+)=(.*)$", path.read_text(), re.M))


def dockerfile(keyword):
    """What follows the keyword, in each instruction that has it."""
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
    return re.findall(rf"^{keyword} (.*)$", text, re.M)


def image_environment():
    return dict(pair.split("=", 1) for line in dockerfile("ENV") for pair in shlex.split(line))


def image_health_check():
    return json.loads(dockerfile("HEALTHCHECK")[0].partition(" CMD ")[2])


def manifests():
    names = read_yaml(KUBERNETES / "kustomization.yaml")["resources"]
    return [each for name in names for each in yaml.safe_load_all((KUBERNETES / name).read_text())]


def manifest(kind, name):
    (found,) = (m for m in manifests() if (m["kind"], m["metadata"]["name"]) == (kind, name))
    return found


def alert_rules():
    groups = read_yaml(DEPLOY / "prometheus/rules.yml")["groups"]
    return [rule for group in groups for rule in group["rules"]]


def panels():
    """Those of both committed dashboards, by title."""
    found = [
        panel
        for path in sorted((DEPLOY / "grafana/dashboards").glob("*.json"))
        for panel in json.loads(path.read_text())["panels"]
        if panel["type"] != "row"
    ]
    by_title = {panel["title"]: panel for panel in found}
    assert len(by_title) == len(found)
    return by_title


def promql(target, window):
    """A panel's query, with Grafana's variables filled in."""
    return re.sub(r"\$__(rate_interval|range)", window, target["expr"]).replace("$job", "spade")
