"""From a folder of recordings and a segments file to a table and a figure.

python examples/simulate_study.py study    # If you have no recordings yet
python examples/study.py study/recordings study/segments.csv results
"""

import argparse
from pathlib import Path

import buddyline

LEAST_COVERAGE = 0.8
COVERAGE_OF = {
    "heart_rate_bpm": "heart_coverage",
    "rmssd_ms": "hrv_coverage",
    "hf_ms2": "hrv_coverage",
    "sd1_ms": "hrv_coverage",
    "breath_rate_per_min": "breathing_coverage",
    "eda_tonic_us": "eda_coverage",
    "eda_responses_per_min": "eda_coverage",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="a file, folder or zip for each person")
    parser.add_argument("segments", type=Path, help="a table of subject,start,end,label")
    parser.add_argument("out", type=Path, help="where the results go")
    given = parser.parse_args()

    paths = [p for p in sorted(given.folder.glob("[!.]*")) if not p.samefile(given.segments)]
    study = buddyline.analyze(paths, segments=given.segments, out=given.out)

    # A mean of a few good seconds says little about a task, so it is left out.
    for measure, coverage in COVERAGE_OF.items():
        study.summary[measure] = study.summary[measure].where(
            study.summary[coverage] >= LEAST_COVERAGE
        )
    tasks = study.summary[study.summary["segment"] != "all"]
    table = tasks.groupby("segment", sort=False)[list(COVERAGE_OF)].agg(["mean", "std", "count"])
    table = table.T.round(2).rename_axis(["measure", "statistic"])
    table.to_csv(given.out / "table.csv")
    study.plot().savefig(given.out / "figure.pdf")
    print(table)


if __name__ == "__main__":
    try:
        main()
    except (buddyline.BuddylineError, OSError) as error:
        raise SystemExit(error) from None
