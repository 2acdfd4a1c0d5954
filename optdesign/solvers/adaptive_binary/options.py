"""The options that an adaptive design has at each interim count, and what each adds to a row."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from optdesign.arrays import Array, Workspace, ranges
from optdesign.designs.adaptive import AdaptiveSettings
from optdesign.designs.adaptive_counts import CountAdaptive, CountRule
from optdesign.designs.one_arm import response_rate
from optdesign.scoring.grid import NULL
from optdesign.solvers.milp.subproblem import N_MAX, TERMS
from optdesign.solvers.one_arm.exits import ExitPayoffs
from optdesign.solvers.search import Search
from optdesign.stats import binomial
from optdesign.tolerances import SEARCH_TOLERANCE

BANDS = 100  # of conditional error. Bounds keep the order between bands, and leave it free inside one.
FUTILITY, SURE_FAILURE, SURE_SUCCESS, EFFICACY = 0, 1, BANDS + 2, BANDS + 3  # the bands at either end
SAME_ERROR = 1e-12  # conditional errors that differ by a smaller share differ by rounding alone
BLOCK = 15_000  # pairs of a choice and a rate at once, so that they stay in the cache
NEGLIGIBLE = 1e-16  # a chance that is lost in rounding beside 1


def _tails(rates: Array, most: int) -> tuple[Array, Array]:
    """The chance of more than c responses in m, for each m below `most` and c from -1 to m, indexed [pair, rate].

    With it comes that of at most c, at the lowest rate.
    """
    above, up_to = np.zeros((most * (most + 3) // 2, len(rates))), []
    for m, chances in enumerate(binomial.by_size(rates, most - 1)):
        start = m * (m + 3) // 2
        np.cumsum(chances[::-1], axis=0, out=above[start : start + m + 1][::-1])
        above[start] = 1.0
        up_to += [np.zeros(1), chances[:, rates.argmin()].cumsum()]
    return np.minimum(above, 1.0, out=above), np.concatenate(up_to)


class OptionsByCount:
    """Every decision at the look, by rising conditional error: analyse `analysed` more, and need more than `needed`.

    A design makes clinical sense if its `rank` never falls as responses rise. Going on to a foregone conclusion is an
    option because a Simon design can do so, and because an objective may value treating patients.
    """

    def __init__(self, search: Search, up_to: int) -> None:
        self.settings, self.workspace = search.settings(AdaptiveSettings), Workspace()
        self.payoffs = payoffs = ExitPayoffs(search, up_to, self.settings.n1, self.settings.overrun)
        self.alternative_rate = float(response_rate(search.trial, search.trial.alternative))
        most = int(payoffs.analysed[-1])
        analysed, needed = np.tril_indices(most, 1, most + 1)
        needed = needed - 1
        # Within rounding of a foregone conclusion at every rate, an option is no different from that conclusion.
        self.tails, may_fail = _tails(payoffs.rates, most)
        may_succeed = self.tails[:, payoffs.rates.argmax()]
        kept = (np.minimum(may_succeed, may_fail) > NEGLIGIBLE) | (needed < 0) | (needed == analysed)
        if (least := self.settings.min_conditional_power) is not None:
            kept &= binomial.more_than(needed, analysed, self.alternative_rate) >= least - SEARCH_TOLERANCE
        # The two stops come first: for futility, which needs more than 0 of 0, and for efficacy.
        rows = np.append([1, 0], np.flatnonzero(kept))
        analysed, needed = analysed[rows], needed[rows]
        stops = np.arange(len(needed)) < 2
        error = self.tails[rows, NULL]
        inner = SURE_FAILURE + 1 + np.minimum(BANDS - 1, (BANDS * error).astype(np.int64))
        succeeds, fails = np.where(stops, EFFICACY, SURE_SUCCESS), np.where(stops, FUTILITY, SURE_FAILURE)
        band = np.select([needed < 0, needed >= analysed], [succeeds, fails], inner)
        order = np.lexsort((analysed, error, band))
        self.analysed, self.needed, self.stops, band = analysed[order], needed[order], stops[order], band[order]
        self.tail_row, error = rows[order], error[order]
        rises = np.diff(error) > SAME_ERROR * error[1:]
        at_end = (band <= SURE_FAILURE) | (band >= SURE_SUCCESS)
        self.rank = np.append(0, np.cumsum(rises | ((np.diff(band) > 0) & (at_end[1:] | at_end[:-1]))))
        self.band = band[np.searchsorted(self.rank, self.rank)]  # rounding must not part equals

    def sized(self, n1: int, most: int) -> tuple[Array, Array]:
        """Each option that can follow `n1` enrolled and end by `most`, and the number enrolled in all.

        With dropout, several sizes may analyse the same number. The option is then listed once for each.
        """
        analysed, overrun = self.payoffs.analysed[: most + 1], self.settings.overrun
        totals = np.arange(analysed[n1], analysed[-1] + 2)
        smallest = max(n1 + max(1, overrun), min(most, self.payoffs.entered[n1]))
        edges = np.maximum(np.searchsorted(analysed, totals), smallest)
        fits = np.flatnonzero(self.analysed < len(totals) - 1)
        first, last = edges[self.analysed[fits]], edges[self.analysed[fits] + 1] - 1
        stops = self.stops[fits]
        first[stops], last[stops] = n1 + overrun, min(n1 + overrun, most)
        rows, sizes = ranges(first, last)
        return fits[rows], sizes


class FirstStage:
    """The designs that look after enrolling `n1` and end by `most`. A choice is an index into its own arrays.

    A row here has a weight for each term, then one for the number of counts that go on to `least` or more patients.
    """

    def __init__(self, options: OptionsByCount, n1: int, most: int, least: int = 0) -> None:
        self.options, self.n1, self.least, self.workspace = options, n1, least, options.workspace
        payoffs = options.payoffs
        option, size = options.sized(n1, most)
        exits = payoffs.exit(size, options.stops[option])
        defined = payoffs.defined[exits]
        self.option, self.size, self.exit = option[defined], size[defined], exits[defined]
        self.band, self.rank = options.band[self.option], options.rank[self.option]
        self.tail_row = options.tail_row[self.option]
        analysed = int(payoffs.analysed[n1])
        self.counts = np.arange(analysed + 1)
        self.chances = binomial.exactly(self.counts[:, None], analysed, payoffs.rates)
        # Giving up is closed to the counts from which it would stop a working treatment too often.
        self.giving_up, self.first_closed = int((self.band <= SURE_FAILURE).sum()), analysed + 1
        if (limit := options.settings.false_stop_probability) is not None:
            risk = np.cumsum(binomial.exactly(self.counts, analysed, options.alternative_rate))
            self.first_closed = int((risk <= limit + SEARCH_TOLERANCE).sum())

    @cached_property
    def _counted(self) -> Array:
        """What each choice adds to the terms that see the responses, indexed [term, choice, count]."""
        options, payoffs, first = self.options, self.options.payoffs, len(self.counts) - 1
        found = np.empty((len(payoffs.counted), len(self.exit), first + 1))
        if not payoffs.counted:
            return found
        for exit in np.unique(self.exit):
            choices = np.flatnonzero(self.exit == exit)
            more = int(options.analysed[self.option[choices[0]]])
            # What one order of results is worth, indexed [term, success, further responses, count].
            each = payoffs.by_count[exit][..., : first + more + 1] / binomial.ways(first + more)
            failure, success = sliding_window_view(each, first + 1, axis=-1).swapaxes(0, 1)
            ways, sums = binomial.ways(more), np.zeros((len(found), more + 2, first + 1))
            np.cumsum(((success - failure) * ways[:, None])[:, ::-1], axis=1, out=sums[:, -2::-1])
            sums += np.einsum("j,tjk->tk", ways, failure)[:, None]
            found[:, choices] = sums[:, options.needed[self.option[choices]] + 1]
        return np.multiply(found, binomial.ways(first), out=found)

    def is_open(self, choice: int) -> Array:
        """Whether each count may make this choice."""
        return (self.counts < self.first_closed) | (choice >= self.giving_up)

    def costs(self, row: Array, choices: Array | slice = slice(None)) -> Array:
        """What each choice adds to a row, less its constant, indexed [count, choice]. The next call overwrites it."""
        failure, success = self.options.payoffs.weighted(row[TERMS])
        gain, exits, tail_row = success - failure, self.exit[choices], self.tail_row[choices]
        (costs,) = self.workspace.arrays((len(self.counts), len(exits)))
        for start in range(0, len(exits), step := 1 + BLOCK // gain.shape[1]):
            part = slice(start, start + step)
            values = self.options.tails.take(tail_row[part], axis=0)
            values *= gain.take(exits[part], axis=0)
            values += failure.take(exits[part], axis=0)
            np.matmul(self.chances, values.T, out=costs[:, part])
        for term, table in zip(self.options.payoffs.counted, self._counted, strict=True):
            costs += row[term] * table[choices].T
        if self.least and row[N_MAX]:
            costs += row[N_MAX] * (self.size[choices] >= self.least)
        return costs

    def open_costs(self, row: Array) -> Array:
        """As `costs`, but infinite for a choice that a count may not make."""
        costs = self.costs(row)
        costs[self.first_closed :, : self.giving_up] = np.inf
        return costs

    def terms(self, path: Array) -> Array:
        """What the choice at each count adds to each weight's quantity, indexed [count, weight]."""
        failure, success = np.moveaxis(self.options.payoffs.table[..., self.exit[path]], 1, 0)
        passes = self.options.tails[self.tail_row[path]].T
        terms = ((failure + (success - failure) * passes) * self.chances.T).sum(axis=1)
        terms[self.options.payoffs.counted] = self._counted[:, path, self.counts]
        return np.vstack([terms, self.size[path] >= self.least]).T

    def point(self, path: Array) -> Array:
        return np.append(self.terms(path)[:, :-1].sum(axis=0), [self.size[path].max(), 1])

    def design(self, path: Array) -> CountAdaptive:
        options, option = self.options, self.option[path]
        return adaptive_design(
            self.n1, options.stops[option], self.size[path] - self.n1, options.needed[option], options.settings.overrun
        )


def adaptive_design(n1: int, stops: Array, n2: Array, needed: Array, overrun: int) -> CountAdaptive:
    """From each count's decision: to stop, or to enrol `n2`; and the further responses that success must exceed."""
    rules = [
        CountRule(count, "efficacy" if needed[count] < 0 else "futility")
        if stops[count]
        else CountRule(count, "continue", int(n2[count]), count + int(needed[count]))
        for count in range(len(stops))
    ]
    return CountAdaptive(n1, tuple(rules), overrun)
