"""Write simulated frames of a breathing chest. The arguments are an NPY file and their number."""

import json
import sys

import numpy as np

import inverse_fem as ifem


def write_frames(path: str, count: int) -> int:
    """Write the frames as the device ``swisstom`` would, and return the readings in each."""
    device = ifem.read_device("swisstom")
    body = device.body()
    protocol = ifem.Protocol.complete(device.currents, device.measurements)
    model = ifem.ElectrodeModel(body, protocol.select(~protocol.near_driven()), 0.01)
    x, y = body.scaled(body.nodes.points).T
    lungs = np.hypot(np.abs(x) - 0.45, y) < 0.3
    exhaled = model(np.full(len(x), 0.3))
    inhaled = model(0.3 - 0.1 * lungs)
    noise = 1e-4 * np.abs(exhaled).max()
    random = np.random.default_rng(0)
    frames = np.lib.format.open_memmap(path, "w+", np.float32, (count, len(exhaled)))
    for index in range(count):
        frame = exhaled + np.sin(index / 8) ** 2 * (inhaled - exhaled)
        frames[index] = random.normal(frame, noise) / device.volts
    frames.flush()
    return len(exhaled)


if __name__ == "__main__":
    print(json.dumps({"readings": write_frames(sys.argv[1], int(sys.argv[2]))}))
