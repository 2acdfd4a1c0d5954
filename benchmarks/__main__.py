"""Run every benchmark, or those named, each in a process of its own: python -m benchmarks [NAME ...]"""

import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent


def main(names: list[str]) -> int:
    known = [path.stem for path in sorted(HERE.glob("*.py")) if path.stem not in ("__init__", "__main__", "harness")]
    if unknown := set(names) - set(known):
        print(f"There is no benchmark {', '.join(unknown)}. The choices are {', '.join(known)}.", file=sys.stderr)
        return 2
    runs = [subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], cwd=HERE.parent) for name in names or known]
    return int(any(run.returncode for run in runs))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
