"""Making an outcome known: the report, Prefect's artifacts and its log."""

import base64
import re
from pathlib import Path

from prefect import get_run_logger, task
from prefect.artifacts import create_image_artifact, create_markdown_artifact, create_table_artifact
from prefect.cache_policies import NO_CACHE

from bregflow.dashboard.report import write_report
from bregflow_flows.schedules.occasion import Outcome


def _data_url(figure: Path) -> str:
    """The image itself, since a browser that shows Prefect's pages cannot read this machine's files."""
    return f"data:image/png;base64,{base64.b64encode(figure.read_bytes()).decode()}"


@task(name="publish", cache_policy=NO_CACHE, persist_result=False)
def publish(name: str, outcome: Outcome, report: Path) -> None:
    """Artifacts of one key are shown as versions, so each schedule has its own keys."""
    get_run_logger().info(outcome.headline)
    key = re.sub(r"[^a-z0-9]+", "-", f"bregflow-{name.lower()}")
    # Indented, a line that quotes a file's name is not taken for Markdown.
    text = f"    {' '.join(outcome.headline.split())}\n\n{outcome.details}"
    create_markdown_artifact(text, key=f"{key}-summary")
    if outcome.table:
        columns = dict.fromkeys(column for row in outcome.table for column in row)
        create_table_artifact([columns | row for row in outcome.table], key=f"{key}-table")
    for figure in outcome.figures:
        create_image_artifact(_data_url(figure), key=f"{key}-figure")
    if outcome.stores:
        write_report(outcome.stores, report)
        get_run_logger().info(f"Report: {report}")
