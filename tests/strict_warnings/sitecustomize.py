"""Makes an error of each use of something deprecated by the project's own code.

The tests put this folder on PYTHONPATH, so every Python that they start runs this file.
PYTHONWARNINGS cannot do that, since it takes no pattern for the module. A library's warning counts
as ours only if it points at our line, so what libraries do among themselves fails no test.
"""

import warnings

CATEGORIES = (DeprecationWarning, PendingDeprecationWarning, FutureWarning)
OUR_MODULES = r"(inverse_fem|tests|benchmarks|scripts)(\.|$)"

for category in CATEGORIES:
    warnings.filterwarnings("error", category=category, module=OUR_MODULES)
