"""Run the Python code of the README and of each page, and draw the page's picture from its results.

python docs/run_pages.py [--save] [PAGE ...]
"""

import re
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
from figures import draw

DOCS = Path(__file__).parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run(page, save):
    """The picture follows the first block, and later blocks go on from it."""
    text = page.read_text(encoding="utf-8")
    names = {"__name__": "__main__"}
    for number, block in enumerate(BLOCK.finditer(text)):
        # Blank lines make a traceback's line numbers those of the page.
        code = "\n" * text.count("\n", 0, block.start(1)) + block[1]
        exec(compile(code, str(page), "exec"), names)
        if number == 0 and (picture := getattr(draw, f"{page.stem}_page", None)):
            figure = picture(**names)
            if save:
                figure.savefig(DOCS / "figures" / f"{page.stem}.png", dpi=90)
        plt.close("all")


if __name__ == "__main__":
    plt.switch_backend("agg")
    warnings.simplefilter("error", UserWarning)
    warnings.simplefilter("error", RuntimeWarning)
    asked = set(sys.argv[1:]) - {"--save"}
    for page in [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]:
        if not asked or page.stem in asked:
            run(page, "--save" in sys.argv)
