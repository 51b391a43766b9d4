"""Draw the README's picture.

python tools/readme_picture.py [FILE]
"""

import io
import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

import fastfit as ff

ROOT = Path(__file__).parents[1]

fit = ff.fit("Wormy ~ Cropsize", pd.read_csv(ROOT / "examples/apples.csv"))
figure = Figure(figsize=(9, 3.4), layout="constrained")
for kind, ax in zip(("fit", "leverage"), figure.subplots(1, 2), strict=True):
    fit.plot(kind, ax=ax)

figure.savefig(drawn := io.BytesIO(), format="png", dpi=110)
target = sys.argv[1] if len(sys.argv) > 1 else ROOT / "docs/images/apples.png"
# A palette makes the file a third of the size.
Image.open(drawn).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE).save(
    target, optimize=True
)
