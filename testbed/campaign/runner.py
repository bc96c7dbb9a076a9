"""A campaign from start, or from where it was interrupted, to its files."""

import sys
from contextlib import closing
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from testbed.campaign import workers
from testbed.campaign.journal import Journal
from testbed.campaign.plan import Campaign
from testbed.campaign.summary import Summary
from testbed.documents import DocumentError


def run_campaign(campaign: Campaign, folder: Path | None, scheduler: str | None = None) -> Summary:
    """Without a folder, nothing is kept."""
    try:
        with (
            TemporaryDirectory() as scratch,
            closing(Journal(folder or Path(scratch), campaign.fingerprint)) as journal,
        ):
            remaining = islice(campaign.trials(), journal.count, None)
            with click.progressbar(
                length=campaign.size, label=campaign.path.stem, show_pos=True, file=sys.stderr
            ) as bar:
                bar.update(journal.count)
                for result in workers.results(remaining, scheduler):
                    journal.add(result)
                    bar.update(1)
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
