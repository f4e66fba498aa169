"""The one-page HTML report. It stands alone: it has no script, and fetches nothing."""

from pathlib import Path

from service.design.drawing import draw
from service.design.run import DesignRun
from service.design.tables import ResultTable, ResultTables
from service.report import network_map
from service.report.markup import Markup, page, table, tag

_STYLE = Path(__file__).with_name("report.css")
_MOST_PIPES_SHOWN = 12  # a longer list starts folded


def render(run: DesignRun, network_name: str) -> str:
    summary = run.summary
    tables = ResultTables(summary, run.sized.problem.network)
    title = f"{'Joint design' if summary.joint else 'Pipe sizes'} for {network_name}"
    is_open = len(summary.pipes) <= _MOST_PIPES_SHOWN
    body = [
        tag("h1", title),
        tag("p.headline", tables.headline()),
        [tag("p.warning", warning) for warning in summary.warnings],
        draw(run, tables),
        tag("div.tables", (tag("section", tag("h2", each.title), _table(each)) for each in tables.overview())),
        tag("details", tag("summary", "Every sized pipe"), _table(tables.pipes()), open="" if is_open else None),
        tag("footer", tables.search()),
    ]
    return page(title, "en", [_STYLE, network_map.STYLE], body)


def _table(result: ResultTable) -> Markup:
    return table(result.title, result.headers, result.rows)
