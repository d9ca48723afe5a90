"""How often a claim without a condition misses the truth, over all ways to change, cut and pool.

Run: python benchmarks/claims.py [RUNS]. The default, 1,000 runs, takes minutes. It fails if a kind
of claim misses too often.
"""

import sys
from collections import Counter
from pathlib import Path

from scipy import stats

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))
from scenarios import claims_and_truths

DELTA = 0.05


def main(runs):
    made, missed = Counter(), Counter()
    for seed in range(runs):
        for label, (name, low, high), truth in claims_and_truths(seed, DELTA):
            made[name] += 1
            if not low <= truth <= high:
                missed[name] += 1
                print(f"{label}: {name} [{low:.4f}, {high:.4f}] for {truth:.4f}")
    for name, count in made.items():
        print(f"{name:<16}{missed[name]:>5} misses in {count:,} claims, at delta {DELTA}")
    return any(missed[name] > stats.binom.isf(1e-4, made[name], DELTA) for name in made)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 1000))
