"""What the latest run says of its files, for the page of one of them."""

from dataclasses import replace

from bregflow.dashboard.pages import Listing, Page, matching
from bregflow.experiments.run import Run


def with_notices(page: Page, run: Run, file: str) -> Page:
    parts, subject = list(page.parts), page.subject
    if "readings" in run.tables and len(read := matching(run.table("readings"), {"file": file})):
        parts.append(Listing("How the file was read", read[["notes"]]))
    if "skipped" in run.tables and len(skipped := run.table("skipped")):
        parts.append(Listing("Files that the latest run skipped", skipped))
        if file in set(skipped["file"]):
            subject = f"This result is from an earlier run: the latest skipped {file}, for the reason below."
    return replace(page, parts=parts, subject=subject)
