"""A user's function in a bay: blocked on bad data, and switched off if it raises an error."""

from collections.abc import Sequence
from typing import Annotated, Any

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import ALL_PHASES
from logic.bay import Bay, Stage
from logic.function import EVERYWHERE, OPERATE, Function, Mode
from logic.functions.fuse_failure import FUSE_FAILURE
from logic.nameplate import BUSES, DOUBLE_CIRCUIT, LINES, Topology
from logic.samples import SEVERAL_UNITS, ThreePhase
from logic.settings import Settings
from logic.status import Blocked, Status, block, conclude
from logic.user.compilation import Call, Compilation
from logic.user.declaration import Declaration, UserError
from logic.user.inputs import APART, BITS, Health, inputs_of
from logic.user.now import Now

_FOUND_ON = {"far_i": LINES, "far_v": LINES, "other_i": DOUBLE_CIRCUIT, "feeders": BUSES}
_THIS_END = BITS["i"] | BITS["v"]


class Guard(Struct):
    """`needs` has a bit for each source. `evidence` is what the function failed on."""

    needs: int
    problem: Blocked
    evidence: Annotated[Sequence[Now], 1]


@kernel
def _admit(
    me: Guard, call: Call, health: Health, fuse: Status, volts: ThreePhase, amperes: ThreePhase
) -> None:
    is_one_unit = me.needs & ~_THIS_END == 0 and (
        me.needs != _THIS_END or volts.unit == amperes.unit != SEVERAL_UNITS
    )
    if call.has_failed:
        me.problem = Blocked.FAILED
    elif health.lacking & me.needs:
        me.problem = Blocked.NO_SAMPLES
    elif health.lacking & APART and not is_one_unit:
        me.problem = Blocked.NOT_SYNCHRONISED
    else:
        me.problem = Blocked.FUSE_FAILURE if fuse.start else Blocked.NO
    call.starts_afresh = not call.may_run
    call.may_run = me.problem == Blocked.NO


@kernel
def _conclude(me: Guard, call: Call, now: Now, out: Status) -> None:
    if call.may_run and call.has_failed:
        me.evidence[0] = now  # type: ignore[index]
        me.problem = Blocked.FAILED
    if me.problem:
        block(out, me.problem)
    else:
        out.blocked = Blocked.NO
        conclude(out, call.operates, ALL_PHASES)


class UserFunction:
    """`function` is what the registry holds. It is on those topologies that have what it reads."""

    def __init__(self, declared: Declaration) -> None:
        self.declared, self.compilation = declared, Compilation(declared)
        self._check_sources()
        self.function = Function(
            declared.name, declared.title, "", "GAPC", self.compilation.settings, self._wire,
            Mode.WATCH, (OPERATE,), topologies=self._topologies(), is_users=True,
        )  # fmt: skip

    def _topologies(self) -> frozenset[Topology]:
        return EVERYWHERE.intersection(
            *(_FOUND_ON.get(s, EVERYWHERE) for s in self.declared.sources)
        )

    def _check_sources(self) -> None:
        if not self._topologies():
            problem = "reads both a bus's feeders and a line's far end or other circuit"
            raise UserError(f"{self.declared.place}: {self.declared.name} {problem}; split it")

    def _wire(self, bay: Bay, settings: Settings, out: Status) -> None:
        is_bus, sources = bay.logic.topology == Topology.BUS, self.declared.sources or {"i"}
        if bay.logic.topology not in self._topologies():
            return  # a helper that was defined after it reads what this relay lacks
        stage = Stage.PAIRED if sources & {"far_i", "far_v"} else Stage.LOCAL
        if stage == Stage.PAIRED:
            bay.pair(self.function)
        inputs = inputs_of(bay, stage)
        sources |= {"feeders"} if is_bus and "i" in sources else set()
        for source in sorted(sources):
            inputs.provide(source)
        guard, call = Guard(needs=sum(BITS[source] for source in sources)), Call()
        fuse = bay.status(FUSE_FAILURE) if "v" in sources and not is_bus else Status()
        own = (bay.samples(f"local{bay.circuit}.{quantity}") for quantity in "VI")
        bay.run(_admit, guard, call, inputs.health, fuse, *own, stage=stage)
        run = _Run(self.compilation, call, guard, inputs.now, settings, bay.sampling.per_ms)
        bay.run(*run.step(), stage=stage)
        bay.run(_conclude, guard, call, inputs.now, out, stage=stage)
        bay.logic.failures.append(run.failure)


class _Run:
    """One function in one bay."""

    def __init__(
        self,
        code: Compilation,
        call: Call,
        guard: Guard,
        now: Now,
        settings: Settings,
        per_ms: float,
    ) -> None:
        self._code, self._call, self._guard = code, call, guard
        self._now, self._settings, self._states = now, settings, code.new_states(per_ms)
        self._error: BaseException | None = None

    def step(self) -> tuple[Any, ...]:
        """A kernel and its arguments."""
        if self._code.declared.is_compiled:
            return self._code.step, self._call, self._now, self._settings, self._states
        self._call.interpreter = self._code.enrol(self._interpret)
        return self._code.interpreting_step, self._call

    def _interpret(self) -> None:
        if self._call.starts_afresh:
            self._states.memory["rows"][0] = self._states.memory["rows"][1]
        try:
            self._call.operates = self._code.interpret(self._now, self._settings, self._states)
        except BaseException as error:  # it could not pass through the kernels
            self._error, self._call.has_failed = error, True

    def failure(self) -> str | None:
        """A compiled error has no place, so Python is given the same inputs."""
        if isinstance(self._error, KeyboardInterrupt):
            raise self._error
        if self._call.has_failed and not self._error:
            try:
                self._code.interpret(self._guard.evidence[0], self._settings, self._states)
            except Exception as error:
                self._error = error
        return self._code.account_of(self._error) if self._call.has_failed else None
