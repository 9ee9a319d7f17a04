"""The dashboards as the JSON files that are committed."""

from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from deploy.dashboards.fraud import fraud
from deploy.dashboards.operations import operations

FOLDER = Path(__file__).parents[1] / "grafana" / "dashboards"


def dashboard_files() -> dict[Path, str]:
    encoder = JSONEncoder(sort_keys=True, indent=2)
    return {
        FOLDER / f"{make.__name__}.json": encoder.encode(make()) + "\n"
        for make in (fraud, operations)
    }
