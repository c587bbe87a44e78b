"""Long link files, for the tests and the benchmark."""

import gzip
from datetime import datetime, timedelta
from pathlib import Path
from random import Random


def write_k7(path: Path, rows: int) -> None:
    """50 nodes on 16 channels, like a published trace."""
    rng, start = Random(1), datetime(2020, 1, 1)
    with gzip.open(path, "wt", 1) as file:
        file.write('{"node_count": 50}\ndatetime,src,dst,channel,mean_rssi,pdr,tx_count\n')
        for row in range(rows):
            (tx, rx), when = rng.sample(range(50), 2), (start + timedelta(seconds=row)).isoformat()
            file.write(f"{when},{tx},{rx},{rng.randrange(11, 27)},{rng.uniform(-95, -40):.2f},1.0,100\n")
