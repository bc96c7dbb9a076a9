"""A campaign from start, or from where it was interrupted, to its files."""

from contextlib import closing
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

from testbed.campaign import workers
from testbed.campaign.journal import Journal
from testbed.campaign.plan import Campaign
from testbed.campaign.summary import Summary
from testbed.documents import DocumentError
from testbed.progress import counted


def run_campaign(campaign: Campaign, folder: Path | None, scheduler: str | None = None) -> Summary:
    """Without a folder, nothing is kept."""
    try:
        with (
            TemporaryDirectory() as scratch,
            closing(Journal(folder or Path(scratch), campaign.fingerprint)) as journal,
        ):
            remaining = islice(campaign.trials(), journal.count, None)
            results = workers.results(remaining, scheduler)
            for result in counted(results, campaign.path.stem, campaign.size, journal.count):
                journal.add(result)
            summary = Summary(campaign, journal)
            if folder:
                from testbed.report.pages import write_campaign_report

                summary.write_csv(journal, folder / "cases.csv")
                summary.write_failures(folder / "failures")
                write_campaign_report(summary, folder / "report.html")
            return summary
    except OSError as error:
        raise DocumentError(
            f"{error.filename or folder}: {error.strerror}; give another -o"
        ) from None
