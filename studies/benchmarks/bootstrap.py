"""Imported first by each benchmark, so that it finds `common` in the folder above."""

import sys
from pathlib import Path

sys.path.insert(1, str(Path(__file__).parents[1]))
