"""Print the JSON schema of problem files or of device files, for an editor."""

import argparse
import json
from typing import Any

from inverse_fem.study.schema.problem import problem_schema


def json_schema(kind: str) -> dict[str, Any]:
    """Return the JSON schema of a "problem" file or a "device" file."""
    if kind == "problem":
        return problem_schema().model_json_schema()
    from inverse_fem.eit.instruments.schema import DeviceFile  # It needs DOLFINx.

    return DeviceFile.model_json_schema()


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m inverse_fem.study.schema", description=__doc__)
    parser.add_argument("kind", choices=["problem", "device"])
    print(json.dumps(json_schema(parser.parse_args().kind), indent=2))
