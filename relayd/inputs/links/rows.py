"""One pass over a link file's rows, which keeps the samples of the links in use."""

from relayd.errors import InputError
from relayd.formatting import listed
from relayd.inputs.links.channels import Channels
from relayd.inputs.links.columns import Layout, Row
from relayd.inputs.links.levels import Levels
from relayd.inputs.links.nodes import Connectivity, Nodes, k7_name
from relayd.inputs.links.options import LinkBudget, LinkOptions
from relayd.inputs.links.times import TICKS_A_SECOND, Times
from relayd.inputs.links.traces import Series
from relayd.inputs.table import Table
from relayd.inputs.text import number_or_none
from relayd.inputs.warnings import ROWS
from relayd.model.nodes import DEST, MAX_NAME_LENGTH, MAX_USERS, Pair

MAX_SAMPLES = 10_000_000
REVERSED_ROW = f"passed over {ROWS} from the destination, or from the relay to a user"
OWN_ROW = f"passed over {ROWS} from the relay to itself, since in a survey that is no self-interference"


class LinkRows:
    """`read` fills `series`, and notes in `warnings` what it could not use."""

    def __init__(self, table: Table, layout: Layout, options: LinkOptions, budget: LinkBudget) -> None:
        self.table, self.layout, self.options = table, layout, options
        self.series: dict[Pair, Series] = {}
        self.reversed: dict[Pair, None] = {}
        """The links of the model that were measured the other way round."""
        self.warnings = table.warnings
        self.nodes = Nodes(options, layout.is_k7)
        self.connectivity = Connectivity()
        self.channels = Channels(options.channel)
        headers = layout.headers
        self._levels = Levels(layout.level, headers, options, budget, self.warnings)

        self.is_plain = layout.is_own and self._levels.column == "snr_db" and not options.columns
        """It is relayd's own kind of table, which people write by hand."""
        self._has_all_pairs = layout.is_k7 or bool(options.matrix)
        self.is_survey = self._has_all_pairs or (not layout.is_own and "pdr" in headers)
        """It covers a site, and was not made for this network."""
        self.first_own_line: int | None = None
        """Where the relay first has a row to itself."""

        time_key = next((key for key in TICKS_A_SECOND if key in headers), "time_s")
        time_column = headers.get(time_key) or headers.get("date")
        self.times = (
            Times(time_key, time_column, layout.delimiter == ";", self.warnings) if time_column else None
        )
        self._time_may_be_a_note = self.is_plain and time_column != "time_s"
        self.time_fault: InputError | None = None
        """A time that could not be read. Beside a plain table's only value of a link, that does no harm."""
        self._samples = 0
        self._ends_found: set[str] = set()

    def read(self) -> None:
        """Read every row. A fault raises `InputError`."""
        for row in self.layout.rows:
            try:
                self._sort(row)
            except ValueError as error:
                raise self.table.error(error) from None

    def finish(self) -> None:
        """Add the warnings that need the whole file."""
        for guess in self.layout.guesses:
            self.warnings.add(guess)
        if self.channels.mixed:
            self.warnings.add(f"the channels {self.channels.met()} are mixed here; choose one with --channel")
        if self.options.channel is not None and not self.channels.met():
            self.warnings.add("--channel has no effect, since no link in use names a channel")
        look_alikes = self.nodes.look_alikes()
        if look_alikes:
            self.warnings.add(f"names that look alike are taken for different nodes: {listed(look_alikes)}")
        self._levels.finish(self.layout.passed_over)

    def _sort(self, row: Row) -> None:
        tx, rx = row.tx, row.rx
        if self.layout.is_k7:
            tx, rx = k7_name(tx), k7_name(rx)
        if not (tx and rx):
            if self.layout.is_k7:  # there, it is a mean over all of a node's neighbours
                self.warnings.count(f"passed over {ROWS} without src or dst")
            elif tx or rx or row.level:
                raise ValueError("a row needs both tx and rx")
            else:
                self.warnings.count(f"passed over {ROWS} with no link and no level")
            return
        # The connectivity serves only to find the two ends, so it stops once they are found.
        if len(self._ends_found) < 2 and tx != rx and self._is_heard(row):
            self.connectivity.add(tx, rx)
        sender, receiver = self.nodes.role(tx), self.nodes.role(rx)
        if receiver and sender != DEST:
            self._take(row, tx, sender, receiver)
        elif sender and sender != receiver:
            self._pass_reversed(row, (receiver or rx, sender))
        elif not self._has_all_pairs:
            self.is_survey = not self.layout.is_own
            self.warnings.count(f"passed over {ROWS} not from a user to the relay or the destination")

    def _take(self, row: Row, name: str, sender: str | None, rx: str) -> None:
        coverage = self.channels.coverage(row.channel)
        if coverage is None:
            return
        if self.channels.mixed and self.layout.is_k7:
            raise ValueError(f"the channels {self.channels.met()} are mixed here; choose one with --channel")
        is_missing = self._levels.is_missing(row.level)
        tx = sender or self.nodes.user(name)
        if tx == rx:
            self.first_own_line = self.first_own_line or self.table.line
            if self.is_survey:
                if not self.options.matrix:
                    self.warnings.count(OWN_ROW)
                return
        if _is_zero(row.pdr):
            self.warnings.count(f"took {ROWS} with pdr 0 for an unheard link")
            snr = 0.0
        elif self._levels.is_unheard(row.level):
            snr = 0.0
        elif is_missing:
            if row.level:
                self.warnings.count(f"passed over {ROWS} with no measurement")
            return
        else:
            snr = self._levels.snr(row.level, tx, rx, row.noise_dbm)
            if tx != rx:
                self._ends_found.add(rx)
        self._samples += 1
        if self._samples > MAX_SAMPLES:
            raise ValueError(f"a trace may have {MAX_SAMPLES} samples of the links in use at most")
        if (tx, rx) not in self.series:
            self.series[tx, rx] = Series()
        self.series[tx, rx].add(self._time_s(row), snr, coverage, self.table.line)

    def _time_s(self, row: Row) -> float:
        if not self.times or self.time_fault:
            return 0
        try:
            return self.times.seconds(row.date, row.time)
        except ValueError as error:
            if not self._time_may_be_a_note:
                raise
            self.time_fault = self.table.error(error)
            return 0

    def _is_heard(self, row: Row) -> bool:
        """Whether the row has a measurement on the chosen channel. It never raises."""
        if not self.channels.covers(row.channel):
            return False
        return not (
            self._levels.is_missing(row.level) or self._levels.is_unheard(row.level) or _is_zero(row.pdr)
        )

    def _pass_reversed(self, row: Row, link: Pair) -> None:
        has_room = len(self.reversed) <= 2 * MAX_USERS and len(link[0]) <= MAX_NAME_LENGTH
        if has_room and link not in self.reversed and self._is_heard(row):
            self.reversed[link] = None
        if not self._has_all_pairs:
            self.warnings.count(REVERSED_ROW)


def _is_zero(pdr: str) -> bool:
    return pdr.startswith(("0", ".", "-")) and number_or_none(pdr.rstrip("% ")) == 0
