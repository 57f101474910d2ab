"""Run the studies that fit in a few minutes, and print their figures."""

import argparse
import json

from benchmarks.bayes import calibration, permeability

STUDIES = {
    "calibration": calibration.measure,
    "map": permeability.map_cost,
    "acceptance": permeability.acceptance,
    "sensors": permeability.sensors,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("studies", nargs="*", choices=STUDIES, help="by default all")
for name in parser.parse_args().studies or STUDIES:
    print(name, json.dumps(STUDIES[name]()), flush=True)
