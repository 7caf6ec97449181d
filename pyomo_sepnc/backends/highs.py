"""HiGHS, driven through arrays and kept warm between solves."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import highspy
import numpy as np
from scipy.sparse import csr_array

from pyomo_sepnc.arrays import EPSILON, Floats, Ints, quiet
from pyomo_sepnc.backends.program import Backend, Ending, LinearProgram, Request, Session, Solution
from pyomo_sepnc.backends.scaling import Scaling, finite_or_open
from pyomo_sepnc.errors import OptionError

_Model = highspy.HighsModelStatus
_STOPS = (_Model.kTimeLimit, _Model.kIterationLimit, _Model.kSolutionLimit, _Model.kInterrupt, _Model.kObjectiveTarget)
_COMMON = {"output_flag": False, "small_matrix_value": 1e-12}
_LP = {"presolve": "off", "primal_feasibility_tolerance": 1e-8, "dual_feasibility_tolerance": 1e-8}
# Restarts and sub-MIP heuristics cost more than they give on a series of related MILPs that come with a start.
_MILP = {
    "mip_allow_restart": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_feasibility_tolerance": 1e-7,
    "mip_allow_cut_separation_at_nodes": False,
}
_CAREFUL = {"presolve": "off", "mip_feasibility_tolerance": 1e-8}
_GRACE, _GRACE_NODES = 1.3, 100
_SLOW_LP = 200_000  # entries, from which one LP is long enough to need an ear for Ctrl-C


class HighsBackend(Backend):
    name = "highs"
    is_warm = True

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        self.options = dict(options or {})
        probe = highspy.Highs() if self.options else None
        for name, value in self.options.items():
            assert probe is not None
            probe.setOptionValue("output_flag", False)
            try:
                accepted = probe.setOptionValue(name, value) == highspy.HighsStatus.kOk
            except TypeError:
                accepted = False
            if not accepted:
                raise OptionError(f"HiGHS does not accept the option {name}={value!r}. Correct it in solver_options.")
        if "threads" in self.options:
            highspy.Highs.resetGlobalScheduler(True)  # the thread count is otherwise fixed for the process

    def open(self, program: LinearProgram) -> Session:
        return _WarmSession(self, program)

    def solve(self, program: LinearProgram, request: Request) -> Solution:
        if not program.integer.any():
            return self.open(program).solve(request)
        found = self._solve_milp(program, request)
        if found.ending in (Ending.INFEASIBLE, Ending.FAILED) and not request.careful and request.cutoff == np.inf:
            return self._solve_milp(program, replace(request, careful=True))  # presolve errs on bad scaling
        return found

    def load(self, program: LinearProgram, settings: Mapping[str, Any]) -> Any:
        assert not program.sos2, "HiGHS has no SOS sets; encode them with binaries"
        highs, matrix = highspy.Highs(), program.matrix
        for name, value in {**_COMMON, **settings, **self.options}.items():
            highs.setOptionValue(name, value)
        highs.passModel(
            *(len(program.cost), len(program.row_lower), matrix.nnz),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), program.offset),
            *(program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            program.integer.astype(np.int32),
        )
        return highs

    def _solve_milp(self, program: LinearProgram, request: Request) -> Solution:
        scaling = Scaling.of(program)
        unit, cutoff = scaling.objective, request.cutoff
        gaps = {"mip_rel_gap": request.rel_gap, "mip_abs_gap": request.abs_gap / unit, "objective_bound": cutoff / unit}
        limit = {"time_limit": max(request.time_limit, 1e-3)}
        highs = self.load(
            scaling.program(program)[0], {**_MILP, **(_CAREFUL if request.careful else {}), **gaps, **limit}
        )
        if request.start is not None:
            known = np.flatnonzero(~np.isnan(request.start))
            highs.setSolution(len(known), known.astype(np.int32), (request.start / scaling.column)[known])
        watcher = _Watcher(highs, request.watch, scaling)
        with _listening(highs.cbMipInterrupt) as interrupts:
            highs.run()
        if watcher.error is not None:
            raise watcher.error
        status, info = highs.getModelStatus(), highs.getInfo()
        if status in (_Model.kUnbounded, _Model.kUnboundedOrInfeasible):
            relaxed = self.solve(replace(program, integer=np.zeros_like(program.integer)), request)
            return relaxed if relaxed.ending in (Ending.UNBOUNDED, Ending.INFEASIBLE) else Solution(Ending.FAILED)
        if status in (_Model.kInfeasible, _Model.kObjectiveBound):
            return Solution(Ending.INFEASIBLE, bound=cutoff)
        if status != _Model.kOptimal and status not in _STOPS:
            return Solution(Ending.FAILED, message=f"HiGHS ended with '{highs.modelStatusToString(status)}'.")
        ending = Ending.INTERRUPTED if interrupts else Ending.OPTIMAL if status == _Model.kOptimal else Ending.STOPPED
        if status == _Model.kInterrupt and not interrupts:
            ending = Ending.ABANDONED
        # HiGHS prunes within its feasibility tolerance of the incumbent, and everything above the cutoff.
        bound = min((info.mip_dual_bound - 2e-7) * unit, cutoff)
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return Solution(ending, bound=bound)
        x = np.array(highs.getSolution().col_value) * scaling.column
        return Solution(ending, x, info.objective_function_value * unit, bound)


class _Watcher:
    """Shows improving solutions to the caller. Once finishing is futile, the search gets a little longer to improve."""

    def __init__(self, highs: Any, watch: Callable[[Floats, float], bool] | None, scaling: Scaling) -> None:
        self._watch, self._scaling, self._last_node = watch, scaling, np.inf
        self.error: BaseException | None = None
        if watch is not None:
            highs.cbMipImprovingSolution.subscribe(self._show)
            highs.cbMipInterrupt.subscribe(self._check)

    def _show(self, call: Any) -> None:
        assert self._watch is not None
        found = call.data_out
        try:
            futile = self._watch(
                np.array(found.mip_solution) * self._scaling.column,
                found.objective_function_value * self._scaling.objective,
            )
            self._last_node = _GRACE * found.mip_node_count + _GRACE_NODES if futile else np.inf
        except BaseException as error:  # it must not unwind through HiGHS
            self.error = error

    def _check(self, call: Any) -> None:
        if self.error is not None or call.data_out.mip_node_count > self._last_node:
            call.interrupt()


@contextlib.contextmanager
def _listening(event: Any, wanted: bool = True) -> Iterator[list[int]]:
    """Let Ctrl-C stop HiGHS in good order, so that its point and bound survive."""
    interrupts: list[int] = []
    if (
        not wanted
        or threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield interrupts
        return

    def check(call: Any) -> None:
        if interrupts:
            call.interrupt()

    signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
    event.subscribe(check)
    try:
        yield interrupts
    finally:
        event.unsubscribe(check)
        signal.signal(signal.SIGINT, signal.default_int_handler)


class _WarmSession(Session):
    """Keeps a scaled copy of the rows, from which each bound and each infeasibility is proven anew."""

    def __init__(self, backend: HighsBackend, program: LinearProgram) -> None:
        self._scaling = Scaling.of(program)
        scaled, self._divisor = self._scaling.program(replace(program, integer=np.zeros_like(program.integer)))
        self._highs = backend.load(scaled, _LP)
        self._box = self._outer_box = program.lower.copy(), program.upper.copy()
        self._cost, self._offset, self._lower, self._upper = scaled.cost, scaled.offset, scaled.lower, scaled.upper
        self._row_lower, self._row_upper = scaled.row_lower, scaled.row_upper
        self._row = np.repeat(np.arange(len(scaled.row_lower)), np.diff(scaled.matrix.indptr))
        self._column, self._entry = scaled.matrix.indices.astype(int), scaled.matrix.data

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        changed = np.flatnonzero((lower != self._box[0]) | (upper != self._box[1]))
        if len(changed):
            self._box = lower.copy(), upper.copy()
            unit = self._scaling.column[changed]
            low, high = self._lower[changed], self._upper[changed] = finite_or_open(
                lower[changed] / unit, upper[changed] / unit
            )
            self._highs.changeColsBounds(len(changed), changed.astype(np.int32), low, high)

    def set_cost(self, cost: Floats, offset: float = 0.0) -> None:
        self._scaling = self._scaling.for_cost(cost)
        self._cost, self._offset = (
            cost * self._scaling.column / self._scaling.objective,
            offset / self._scaling.objective,
        )
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), self._cost)
        self._highs.changeObjectiveOffset(self._offset)

    def add_rows(self, matrix: csr_array, lower: Floats, upper: Floats) -> None:
        rows, low, high, divisor = self._scaling.rows(matrix, lower, upper, *self._outer_box)
        starts, columns = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32)
        self._highs.addRows(len(low), low, high, rows.nnz, starts, columns, rows.data)
        numbers = np.repeat(np.arange(len(low)) + len(self._row_lower), np.diff(rows.indptr))
        self._row, self._column, self._entry, self._row_lower, self._row_upper, self._divisor = map(
            np.concatenate,
            zip(
                (self._row, self._column, self._entry, self._row_lower, self._row_upper, self._divisor),
                (numbers, columns, rows.data, low, high, divisor),
            ),
        )

    def replace_rows(self, rows: Ints, matrix: csr_array, lower: Floats, upper: Floats) -> None:
        """Changing coefficients in place keeps the basis, which deleting a tight row would not."""
        scaled, low, high, self._divisor[rows] = self._scaling.rows(matrix, lower, upper, *self._outer_box)
        self._row_lower[rows], self._row_upper[rows] = low, high
        replaced = np.zeros(len(self._row_lower), dtype=bool)
        replaced[rows] = True
        old, numbers = replaced[self._row], np.repeat(rows, np.diff(scaled.indptr))
        before = dict(zip(zip(self._row[old].tolist(), self._column[old].tolist()), self._entry[old].tolist()))
        for place, entry in zip(zip(numbers.tolist(), scaled.indices.tolist()), scaled.data.tolist()):
            if before.pop(place, 0.0) != entry:
                self._highs.changeCoeff(*place, entry)
        for place in before:
            self._highs.changeCoeff(*place, 0.0)
        for limits in zip(rows.tolist(), low.tolist(), high.tolist()):
            self._highs.changeRowBounds(*limits)
        self._row, self._column, self._entry = (
            np.concatenate([part[~old], new])
            for part, new in ((self._row, numbers), (self._column, scaled.indices), (self._entry, scaled.data))
        )

    def delete_rows(self, rows: Ints) -> None:
        if len(rows):
            self._highs.deleteRows(len(rows), rows.astype(np.int32))
            keep = np.ones(len(self._row_lower), dtype=bool)
            keep[rows] = False
            stays = keep[self._row]
            self._row, self._column, self._entry = (
                (np.cumsum(keep) - 1)[self._row[stays]],
                self._column[stays],
                self._entry[stays],
            )
            self._row_lower, self._row_upper, self._divisor = (
                self._row_lower[keep],
                self._row_upper[keep],
                self._divisor[keep],
            )

    def solve(self, request: Request) -> Solution:
        if not len(self._cost):
            holds = (self._row_lower <= 1e-9).all() and (self._row_upper >= -1e-9).all()
            value = self._offset * self._scaling.objective
            feasible = Solution(Ending.OPTIMAL, np.zeros(0), value, value, np.zeros(len(self._row_lower)))
            return feasible if holds else Solution(Ending.INFEASIBLE, bound=np.inf)
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + max(request.time_limit, 1e-3))
        found = self._run()
        for strategy in (4, 1):  # from a cold start: the primal simplex, then the dual after presolve
            if found.ending is not Ending.FAILED:
                break
            self._highs.clearSolver()
            self._highs.setOptionValue("simplex_strategy", strategy)
            self._highs.setOptionValue("presolve", "on" if strategy == 1 else "off")
            found = self._run()
            self._highs.setOptionValue("simplex_strategy", 1)
            self._highs.setOptionValue("presolve", "off")
        return found

    def _run(self) -> Solution:
        highs, unit = self._highs, self._scaling.objective
        with _listening(highs.cbSimplexInterrupt, len(self._entry) > _SLOW_LP) as interrupts:
            highs.run()
        status = highs.getModelStatus()
        if status == _Model.kOptimal and not interrupts:
            values = highs.getSolution()
            x, duals = np.array(values.col_value), np.array(values.row_dual)
            objective = float(self._cost @ x) + self._offset
            bound = self._dual_bound(self._cost, duals, x) + self._offset
            return Solution(
                Ending.OPTIMAL, x * self._scaling.column, objective * unit, bound * unit, duals * unit / self._divisor
            )
        if interrupts or status in _STOPS:
            return Solution(Ending.INTERRUPTED if interrupts else Ending.STOPPED)
        if status == _Model.kUnbounded:
            return Solution(Ending.UNBOUNDED)
        if status == _Model.kInfeasible and self._is_proven_infeasible():
            return Solution(Ending.INFEASIBLE, bound=np.inf)
        return Solution(Ending.FAILED, message=f"HiGHS ended with '{highs.modelStatusToString(status)}', unconfirmed.")

    def _is_proven_infeasible(self) -> bool:
        """Farkas' lemma: under some multipliers the zero objective has a positive bound."""
        empty = np.bincount(self._row, minlength=len(self._row_lower)) == 0
        if (self._lower > self._upper).any() or (self._row_lower > self._row_upper).any():
            return True
        if (empty & ((self._row_lower > 1e-9) | (self._row_upper < -1e-9))).any():
            return True
        _, exists, ray = self._highs.getDualRay()
        if not exists or not np.any(ray):
            return False
        ray, zero = np.asarray(ray) / np.abs(ray).max(), np.zeros(len(self._cost))
        return self._dual_bound(zero, ray, zero) > 0 or self._dual_bound(zero, -ray, zero) > 0

    @quiet
    def _dual_bound(self, cost: Floats, duals: Floats, x: Floats) -> float:
        """Weak duality, which holds for any multipliers, so the solver's tolerances cannot make it false.

        Only a column without the needed bound rests on them: its tiny reduced cost is priced at the solution.
        """
        limit = np.where(duals > 0, self._row_lower, self._row_upper)
        usable = np.isfinite(limit)
        duals, limit = np.where(usable, duals, 0.0), np.where(usable, limit, 0.0)
        priced = self._entry * duals[self._row]
        reduced = cost - np.bincount(self._column, priced, len(cost))
        end = np.where(reduced > 0, self._lower, self._upper)
        size = np.bincount(self._column, np.abs(priced), len(cost)) + np.abs(cost)
        # A reduced cost that is rounding noise says nothing about a far bound.
        noise = np.abs(reduced) <= np.where(np.isinf(end), 1e-9 * (size + (cost == 0)), 64 * EPSILON * size)
        end = np.where(noise, x, end)
        magnitude = np.abs(duals) @ np.abs(limit) + size @ np.abs(end)
        bound = float(duals @ limit + reduced @ end - 4 * EPSILON * magnitude)
        return -np.inf if np.isnan(bound) else bound
