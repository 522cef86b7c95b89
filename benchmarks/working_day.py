"""A simulated day of errands on two floors, set against what its journal says. It takes about half an hour."""

import argparse
import json
import tempfile
from pathlib import Path

from estimator_nodes.evaluation.working_day import working_day
from estimator_nodes.missions.day import read_day
from estimator_nodes.missions.journal import reading

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--tasks", type=int, default=200)
    parser.add_argument("--hours", type=float, default=8.0)
    parser.add_argument("--battery-hours", type=float, default=2.0)
    parser.add_argument("--journal", type=Path, help="a new file in which to keep it")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = given.journal or Path(folder, "journal.sqlite")
        print(
            "simulator:",
            json.dumps(working_day(path, given.seed, given.tasks, given.hours, battery_hours=given.battery_hours)),
        )
        with reading(path) as reader:
            for date in reversed(reader.days()):
                print("synopsis:", json.dumps(read_day(reader, date).figures()))
