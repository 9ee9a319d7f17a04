"""Writes the dashboards where Grafana's provisioning finds them."""

from deploy.dashboards.files import dashboard_files

for path, text in dashboard_files().items():
    path.write_text(text, encoding="utf-8")
    print(f"wrote {path}")
