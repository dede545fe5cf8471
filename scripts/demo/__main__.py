"""Makes the demo's grid.zip and scan.csv again: python -m scripts.demo [FOLDER]. It needs PYPOWER."""

import os
import sys
from datetime import datetime
from pathlib import Path

from cimems import write_cgmes
from cimems.cim.output_files import write_csv
from scripts.demo import readings
from scripts.demo.grid import DemoGrid

folder = Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parents[2] / "cimems" / "cli" / "demo_data")
os.environ["SOURCE_DATE_EPOCH"] = str(int(datetime.fromisoformat(readings.TIME).timestamp()))
grid = DemoGrid()
readings.add_measurements(grid)
# Version 3.0 has no place for the value of an Analog.
write_cgmes(grid.network, folder / "grid.zip", version="2.4.15")
write_csv(folder / "scan.csv", readings.COLUMNS, readings.scan_rows(grid))
