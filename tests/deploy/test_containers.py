"""The Dockerfile, the Compose file and the manifests: their schemas, and how they fit together."""

import re
from pathlib import PurePosixPath
from urllib.parse import urlsplit

import pytest
from kubernetes_validate import validate

from tests.deploy.files import (
    DEPLOY,
    KUBERNETES,
    ROOT,
    compose,
    dockerfile,
    manifest,
    manifests,
    read_yaml,
    variables,
)
from tests.deploy.tools import check
from tests.support.broker import IMAGE

SERVICES = compose()["services"]


def mounted(service, path):
    """The file of the checkout that a container sees at `path`."""
    (found,) = (
        ROOT / source / PurePosixPath(path).relative_to(target)
        for source, target, *_ in (volume.split(":") for volume in SERVICES[service]["volumes"])
        if PurePosixPath(path).is_relative_to(target)
    )
    return found


def test_hadolint_accepts_the_dockerfile():
    check("hadolint", "--failure-threshold", "style", "Dockerfile")


def test_the_build_context_is_what_the_dockerfile_copies():
    copies = [line.split()[:-1] for line in dockerfile("COPY") if not line.startswith("--from")]
    copied = {source for sources in copies for source in sources}
    assert copied == set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.M))
    assert all((ROOT / source).exists() for source in copied)


def test_both_stages_have_the_same_python():
    build, final = (line.split()[0] for line in dockerfile("FROM"))
    assert final.replace("-slim", "") == build != final


def test_the_compose_file_passes_its_schema():
    check("check-jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml")


@pytest.mark.parametrize("name", SERVICES)
def test_a_compose_service_is_pinned_local_and_ordered_by_health(name):
    service = SERVICES[name]
    assert "build" in service or re.search(r":v?\d+\.\d+\.\d+$", service["image"])
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    for other, dependency in service.get("depends_on", {}).items():
        assert dependency["condition"] == "service_healthy"
        assert "test" in SERVICES[other].get("healthcheck", {}) or other == "spade"
        assert "profiles" not in SERVICES[other] or dependency["required"] is False
    for source, *_ in (volume.split(":") for volume in service.get("volumes", [])):
        assert (ROOT / source).is_dir() if source[0] == "." else source in compose()["volumes"]


def test_the_example_lists_each_compose_variable_with_its_default():
    used = dict(re.findall(r"\$\{(\w+):-([^}]*)\}", (ROOT / "docker-compose.yml").read_text()))
    example = variables(ROOT / ".env.example", commented=True)
    assert used == {name: value for name, value in example.items() if name[:6] != "SPADE_"}
    assert not any(variables(ROOT / ".env.example").values())


def test_clients_are_sent_to_listeners_that_they_can_reach():
    kafka = SERVICES["kafka"]
    listeners, advertised = (
        dict(each.split("://") for each in kafka["environment"][key].split(","))
        for key in ("KAFKA_LISTENERS", "KAFKA_ADVERTISED_LISTENERS")
    )
    assert kafka["image"] == IMAGE
    assert kafka["ports"] == [advertised["HOST"] + listeners["HOST"]]
    assert advertised["NETWORK"] == "kafka" + listeners["NETWORK"]
    for service in SERVICES.values():
        for key, value in service.get("environment", {}).items():
            if key.endswith(("_BROKERS", "_BOOTSTRAP_SERVERS")):
                assert value.removeprefix("PLAINTEXT://") == advertised["NETWORK"]


def test_grafana_finds_prometheus_and_the_dashboards():
    folder = "/etc/grafana/provisioning"
    (source,) = read_yaml(mounted("grafana", f"{folder}/datasources/prometheus.yml"))["datasources"]
    (provider,) = read_yaml(mounted("grafana", f"{folder}/dashboards/spade.yml"))["providers"]
    home = SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert mounted("grafana", provider["options"]["path"]) == DEPLOY / "grafana/dashboards"
    assert mounted("grafana", home).is_file()

    url = urlsplit(source["url"])
    assert SERVICES[url.hostname]["ports"][0].endswith(f":{url.port}")
    flags = dict(flag.split("=") for flag in SERVICES[url.hostname]["command"])
    scraping = read_yaml(mounted(url.hostname, flags["--config.file"]))
    assert source["jsonData"]["timeInterval"] == scraping["global"]["scrape_interval"]


@pytest.mark.parametrize("resource", manifests(), ids=lambda m: m["kind"] + m["metadata"]["name"])
def test_a_manifest_passes_its_schema(resource):
    assert validate(resource, "1.33", strict=True) == "1.33"


@pytest.mark.parametrize("name", ["spade", "spade-console"])
def test_a_deployment_fits_its_service_its_volumes_and_the_image(name):
    deployment, service = manifest("Deployment", name)["spec"], manifest("Service", name)["spec"]
    labels, pod = deployment["template"]["metadata"]["labels"], deployment["template"]["spec"]
    (container,) = pod["containers"]
    assert deployment["selector"]["matchLabels"] == service["selector"] == labels
    assert service["ports"][0]["targetPort"] == container["ports"][0]["name"]
    assert {m["name"] for m in container["volumeMounts"]} == {v["name"] for v in pod["volumes"]}
    assert pod["enableServiceLinks"] is False
    assert ["{runAsUser}:{runAsGroup}".format(**pod["securityContext"])] == dockerfile("USER")

    kustomization = read_yaml(KUBERNETES / "kustomization.yaml")
    assert container["image"] == kustomization["images"][0]["name"]
    (settings,) = kustomization["configMapGenerator"]
    assert container["envFrom"] == [{"configMapRef": {"name": settings["name"]}}]


def test_the_pod_monitor_finds_the_replicas_under_the_job_that_the_rules_expect():
    monitor = read_yaml(KUBERNETES / "prometheus-operator/pod-monitor.yaml")["spec"]
    pod = manifest("Deployment", "spade")["spec"]["template"]
    assert monitor["selector"]["matchLabels"] == pod["metadata"]["labels"]
    assert pod["metadata"]["labels"][monitor["jobLabel"]] == "spade"
    (endpoint,) = monitor["podMetricsEndpoints"]
    assert endpoint["port"] == pod["spec"]["containers"][0]["ports"][0]["name"]
