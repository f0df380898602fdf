"""What all Markov chains share: their state, their trace, and running side by side."""

from __future__ import annotations

import copy
import time
from collections.abc import Sequence

import numpy as np

from ..common.feedback import log, quiet, report_progress
from ..common.limits import require_iterations
from ..compute.distribute import in_order, open_pool
from ..records.chains import Trace
from .checkpoint import Checkpoint, State
from .misfit import Misfit

# Judgement: the cells whose values are traced, the minimum number of records in a trace, and the
# maximum number of iterations between two records.
_PROBES = 100
_RECORDS = 60
_LONGEST_STRETCH = 1000
# The stretches after which the time is forecast, and the seconds below which it is not worth it.
_TIMED = 3
_MIN_SECONDS = 10
_SECONDS_IN = ("hours", 3600), ("minutes", 60), ("seconds", 1)


class Chains:
    """One or more chains that advance together, a stretch of iterations at a time.

    A stretch depends on the state, the seed and its first iteration alone. That is why a resumed
    run equals an unbroken one.
    """

    kind: str

    def __init__(
        self, misfit: Misfit, starts: np.ndarray, checkpoint: Checkpoint, number: int, more: State
    ) -> None:
        self.misfit = misfit
        self.seed = checkpoint.seed
        self.number = number
        self.movable = np.flatnonzero(misfit.movable)
        self._probes = np.random.default_rng(0).permutation(self.movable)[:_PROBES]
        self._odds = _cumulative_odds(misfit.stiffness[self.movable])
        beds = starts.reshape(len(starts), -1).astype(np.float64)
        fresh = {"beds": beds, "changed": np.zeros(beds.shape, bool), **more}
        first = self._record(fresh, 0, np.full(len(beds), np.nan))
        self.state = checkpoint.state(f"{self.kind}{number}", {**fresh, **first})

    @property
    def iteration(self) -> int:
        return int(self.state["iteration"][-1])

    def iterate(self, count: int, terms: np.ndarray) -> np.ndarray:
        """Update the state and the terms, and return how many proposals each chain accepted."""
        raise NotImplementedError

    def advance(self, until: int) -> None:
        count = until - self.iteration
        terms = self.misfit.terms(self.state["beds"])
        with quiet():
            accepted = self.iterate(count, terms)
        for key, row in self._record(self.state, until, accepted / count).items():
            self.state[key] = np.concatenate([self.state[key], row])

    def draw_blocks(
        self, rng: np.random.Generator, count: int, sides: tuple[int, int]
    ) -> np.ndarray:
        """(count, 4) random blocks as top, left, height and width, not yet cut to the grid.

        Their sides are uniform within `sides`, and their centres are drawn among the movable cells.
        """
        size = rng.integers(*sides, (count, 2))
        centre = self.movable[np.searchsorted(self._odds, rng.random(count) * self._odds[-1])]
        row_and_column = np.column_stack(np.divmod(centre, self.misfit.grid.columns))
        return np.hstack([row_and_column - (size - rng.integers(0, 2, (count, 2))) // 2, size])

    def _record(self, state: State, iteration: int, accepted: np.ndarray) -> State:
        return {
            "iteration": np.array([iteration]),
            "rms": self.misfit.rms_residual(state["beds"])[None],
            "accepted": accepted[None],
            "updated": np.count_nonzero(state["changed"], axis=1)[None] / len(self.movable),
            "probes": state["beds"][None, :, self._probes].astype(np.float32),
        }


def run_chains(groups: Sequence[Chains], iterations: int, checkpoint: Checkpoint) -> Trace:
    """Advance all groups of chains by stretches to so many iterations, and return their trace.

    The groups run side by side, and their states are saved to the checkpoint on the way.
    """

    def advance(task: tuple[int, State, int]) -> State:
        """The state travels with the task, so any of a cluster's workers can take it, or retry."""
        number, state, stop = task
        group = copy.copy(groups[number])
        group.state = state
        group.advance(stop)
        return group.state

    timed: list[tuple[int, float]] = []
    with open_pool(advance) as pool:
        for stop in stops(iterations):
            tasks = [(k, g.state, stop) for k, g in enumerate(groups) if g.iteration < stop]
            advanced = in_order(pool, tasks, len(tasks), lambda share: None)
            for new_state, (_, state, _) in zip(advanced, tasks):
                state.update(new_state)
            if tasks and len(timed) < _TIMED:
                timed.append((stop, time.monotonic()))
                _say_how_long(timed, iterations)
            checkpoint.save(now=bool(tasks) and stop == iterations)
            report_progress(stop / iterations)
    keys = ("rms", "accepted", "updated", "probes")
    columns = (np.concatenate([group.state[key] for group in groups], axis=1) for key in keys)
    return Trace(groups[0].state["iteration"], *columns)


def _say_how_long(timed: list[tuple[int, float]], iterations: int) -> None:
    """Log how long the chains will take, from the `timed` iterations and clock times.

    The first stretch is not counted, since it may have had to compile.
    """
    if len(timed) == _TIMED:
        first, start = timed[0]
        last, now = timed[-1]
        seconds = (now - start) / (last - first) * (iterations - last)
        if seconds >= _MIN_SECONDS:
            unit, size = next((unit, size) for unit, size in _SECONDS_IN if seconds >= 2 * size)
            log.info(f"These chains are expected to take about {seconds / size:,.0f} {unit} more.")


def stops(iterations: int) -> list[int]:
    """The ends of the stretches."""
    require_iterations(iterations)
    count = min(iterations, max(_RECORDS, -(-iterations // _LONGEST_STRETCH)))
    return [iterations * number // count for number in range(1, count + 1)]


def _cumulative_odds(stiffness: np.ndarray) -> np.ndarray:
    """The running sum of 1 + k² / mean k², by which a block's centre is drawn among the cells.

    So half the blocks are spread evenly, and half go where the misfit has a great `stiffness` k.
    """
    squares = stiffness**2
    return np.cumsum(1 + squares / (squares.mean() or 1.0))
