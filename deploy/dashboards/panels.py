"""The kinds of panel, and the frame that both dashboards share."""

from collections.abc import Mapping, Sequence
from itertools import count
from string import ascii_uppercase
from typing import TypeVar

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.models import common as styles
from grafana_foundation_sdk.models import dashboard as model

Panel = stat.Panel | timeseries.Panel
# A colour from each value upwards; None stands for the lowest.
Steps = Mapping[float | None, str]

_Kind = TypeVar("_Kind", stat.Panel, timeseries.Panel)
_SOURCE = model.DataSourceRef(type_val="prometheus", uid="${datasource}")
_GRID_WIDTH = 24


def number(
    title: str,
    description: str,
    unit: str,
    query: str,
    *,
    decimals: int | None = None,
    steps: Steps | None = None,
    absent: str = "No data",
) -> stat.Panel:
    """One figure, as of the end of the time range."""
    panel = (
        _described(stat.Panel(), title, description, unit)
        .height(4)
        .with_target(_target(query, title, 0).instant())
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .graph_mode(styles.BigValueGraphMode.NONE)
        .color_mode(styles.BigValueColorMode.VALUE)
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.THRESHOLDS))
        .thresholds(_thresholds(steps or {None: "text"}))
        .no_value(absent)
    )
    return panel if decimals is None else panel.decimals(decimals)


def chart(
    title: str,
    description: str,
    unit: str,
    queries: Mapping[str, str],
    *,
    stacked: bool = False,
    limit: str | None = None,
) -> timeseries.Panel:
    """Lines over time, by their legends. The one named by `limit` is dashed and red."""
    legend = common.VizLegendOptions().show_legend(True).placement(styles.LegendPlacement.BOTTOM)
    tooltip = common.VizTooltipOptions().mode(styles.TooltipDisplayMode.MULTI)
    panel = (
        _described(timeseries.Panel(), title, description, unit)
        .height(8)
        .min(0)
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.PALETTE_CLASSIC))
        .fill_opacity(40 if stacked else 0)
        .line_width(2)
        .legend(legend.display_mode(styles.LegendDisplayMode.LIST))
        .tooltip(tooltip.sort(styles.SortOrder.DESCENDING))
    )
    for index, (name, query) in enumerate(queries.items()):
        panel.with_target(_target(query, name, index).range())
    if stacked:
        panel.stacking(common.StackingConfig().mode(styles.StackingMode.NORMAL).group("A"))
    if limit is not None:
        dashed_red = [
            model.DynamicConfigValue("color", {"mode": "fixed", "fixedColor": "red"}),
            model.DynamicConfigValue("custom.lineStyle", {"fill": "dash", "dash": [10, 10]}),
        ]
        panel.override_by_name(limit, dashed_red)
    return panel


def board(name: str, description: str, lines: Sequence[str | Sequence[Panel]]) -> model.Dashboard:
    """Each of `lines` is a heading, or panels that share the width equally."""
    builder = (
        dashboard.Dashboard(f"Spade: {name}")
        .uid(f"spade-{name}")
        .description(description)
        .tags(["spade"])
        .time("now-30m", "now")
        .refresh("10s")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(
            dashboard.DashboardLink("Spade")
            .type(model.DashboardLinkType.DASHBOARDS)
            .tags(["spade"])
            .include_vars(True)
            .keep_time(True)
        )
        .with_variable(
            dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus")
        )
        .with_variable(
            dashboard.QueryVariable("job")
            .label("Job")
            .datasource(_SOURCE)
            .query("label_values(spade_state, job)")
            .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        )
    )
    ids = count(1)
    for line in lines:
        if isinstance(line, str):
            builder.with_row(dashboard.Row(line).id(next(ids)))
            continue
        for panel in line:
            builder.with_panel(panel.id(next(ids)).span(_GRID_WIDTH // len(line)))
    return builder.build()


def _described(panel: _Kind, title: str, description: str, unit: str) -> _Kind:
    return panel.title(title).description(description).unit(unit).datasource(_SOURCE)


def _target(query: str, legend: str, index: int) -> prometheus.Dataquery:
    target = prometheus.Dataquery().datasource(_SOURCE).ref_id(ascii_uppercase[index])
    return target.expr(query).legend_format(legend)


def _thresholds(steps: Steps) -> dashboard.ThresholdsConfig:
    absolute = dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE)
    return absolute.steps([model.Threshold(value, color) for value, color in steps.items()])
