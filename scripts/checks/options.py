"""Every option of every `fit`, on each of several tables: it changes the result, is called idle, or is refused.

Each must also change the result somewhere. The cases are in tests/cli/options.py.
"""

import sys
from collections import Counter
from pathlib import Path

from sections import ROOT


def main(scratch: Path) -> bool:
    sys.path.insert(0, str(ROOT))
    from tests.cli.options import CHANGES, DROPPED, EVERY_CASE, tables_of, trials

    faults = []
    for case in EVERY_CASE:
        with tables_of(case):
            found = [(setting, *each) for setting in case.settings for each in trials(case, setting)]
        counts = Counter(outcome for _, _, outcome, _ in found)
        print(f"{case.model:15} {len(case.values):3} options: {dict(counts)}", flush=True)
        for setting, name, outcome, message in found:
            if outcome == DROPPED:
                faults.append(f"{case.model}, {setting}: {name} is dropped. {message}")
        obeyed = {name for _, name, outcome, _ in found if outcome == CHANGES}
        faults += [f"{case.model}: {name} never changes the result." for name in case.values if name not in obeyed]
    print("\n".join(faults))
    return not faults
