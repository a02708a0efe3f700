"""Write the bootstraps of the `flounder` example, a synthetic stock in AGEPRO's format."""

from pathlib import Path

import numpy as np

FILE = Path(__file__).parents[2] / "jaxproj" / "examples" / "flounder" / "flounder.BSN"
THOUSANDS = np.array([9000, 7400, 3900, 2600, 1100, 1400])
SIGMA = np.array([0.4, 0.3, 0.2, 0.15, 0.15, 0.15])
BOOTSTRAPS = 100


def main() -> None:
    rng = np.random.default_rng(0)
    shared = rng.lognormal(0, 0.12, (BOOTSTRAPS, 1))
    np.savetxt(FILE, THOUSANDS * shared * rng.lognormal(0, SIGMA, (BOOTSTRAPS, len(SIGMA))), "%.1f")


if __name__ == "__main__":
    main()
