"""How every validation script ends: with its checks, each beside its limit, then one verdict and an exit status.

A limit is either a stated tolerance or follows from Monte Carlo error. Under `within_noise` and `often_enough`, a sound
library fails a check in at most one run in a thousand, however many numbers the check covers.
"""

import argparse
import sys
from typing import NamedTuple

import numpy as np
from scipy import stats

FALSE_ALARMS = 0.001


class Check(NamedTuple):
    passed: bool
    finding: str


def at_most(what, values, limit):
    """A missing value fails, and so does having none."""
    worst = np.max(np.asarray(values, float)) if np.size(values) else np.nan
    return Check(bool(worst <= limit), f"{what}: {worst:.3g} (at most {limit:.3g})")


def at_least(what, values, limit):
    worst = np.min(np.asarray(values, float)) if np.size(values) else np.nan
    return Check(bool(worst >= limit), f"{what}: {worst:.3g} (at least {limit:.3g})")


def within_noise(what, z, replicates=np.inf):
    """`z` are differences in standard errors. Give `replicates` if those errors are estimated from so few."""
    limit = stats.t.isf(FALSE_ALARMS / 2 / max(np.size(z), 1), replicates - 1)
    return at_most(f"{what}, largest of {np.size(z)} in standard errors", np.abs(z), limit)


def often_enough(what, hits, trials, chance):
    """Counts of `hits` in so many `trials` must not fall further below `chance` than binomial noise explains."""
    limit = stats.binom.ppf(FALSE_ALARMS / max(np.size(hits), 1), trials, chance)
    return at_least(f"{what}, of {trials}", hits, limit)


def conclude(checks):
    """Print the checks and the verdict, and exit with status 1 unless there are some and all have passed."""
    checks = list(checks)
    print("", *(f"{'ok' if check.passed else 'FAILED':7}{check.finding}" for check in checks), sep="\n")
    passed = sum(check.passed for check in checks)
    is_sound = 0 < passed == len(checks)
    print(f"Verdict: {'PASSED' if is_sound else 'FAILED'}, with {passed} of {len(checks)} checks met.")
    sys.exit(0 if is_sound else 1)


def parser_for(description):
    return argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)


def run_studies(parser, studies):
    """Run the studies that the command line names, or all. Each takes the parser's options and gives its checks."""
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(studies)} (default: all)")
    options = vars(parser.parse_args())
    chosen, checks = options.pop("studies") or studies, []
    if unknown := [name for name in chosen if name not in studies]:
        parser.error(f"there is no study called {', '.join(unknown)}; choose from {', '.join(studies)}")
    for name in chosen:
        print(f"\n{name}", flush=True)
        checks += [check._replace(finding=f"{name}: {check.finding}") for check in studies[name](**options)]
    conclude(checks)
