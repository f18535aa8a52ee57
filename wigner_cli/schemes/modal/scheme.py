"""The time loop of `modal`.

Each band's ρ is held at its sites, at a whole step and before that step's kick. Three things follow
the state only now and then: the zones' μ, the frames, and the bases. `renewals.py` says when.
"""

from collections.abc import Sequence

import numpy as np

from wigner_cli.arrays import Real, State
from wigner_cli.cores import one_blas_thread
from wigner_cli.notices import Warnings
from wigner_cli.physics.constants import HBAR
from wigner_cli.physics.device import Device, Initial
from wigner_cli.schemes import terminals
from wigner_cli.schemes.base import Guess, Profile, Scheme
from wigner_cli.schemes.modal import doubts, passes
from wigner_cli.schemes.modal.basis import AHEAD, DEVICE, LEFT_PAD, RIGHT_PAD, Basis, bases_for
from wigner_cli.schemes.modal.grid import ModalGrid
from wigner_cli.schemes.modal.model import model_of
from wigner_cli.schemes.modal.reference import Reference
from wigner_cli.schemes.modal.renewals import Clock, Due
from wigner_cli.schemes.modal.sampling import Sampler
from wigner_cli.schemes.modal.thermal import neutral_guess, thermal_state
from wigner_cli.schemes.terminals import DIODE_VOLTAGE, FLUXES, LEFT

_AT_REST_EV, _NEAR_EV = 1e-8, 1e-3  # how closely a first state meets Poisson's equation
_ROUNDING_EV = 1e-4  # what is left of the first, where a long contact magnifies it
_ABSURD_EV = 200.0  # as a change of U, or as the depth of a Fermi sea


class ModalScheme(Scheme):
    marched = ("rho", "memory")
    cure = "Lower time.step or leave it out, and raise grid.accuracy"
    grid: ModalGrid
    _bases: list[Basis]
    _reference: Reference
    _rhos: list[Real]
    _previous: list[Real]
    """A step ago."""
    _built_for: Real
    """The U of the bases."""
    _offset: Real
    """What the first state's U lacked of Poisson's. With it a state of rest is exact."""
    _fermis: Real
    """Of the zones."""

    @one_blas_thread()
    def __init__(self, device: Device, grid: ModalGrid) -> None:
        super().__init__(device, grid)
        self._model = model_of(device, grid)
        self._sampler = Sampler(self._model, self.cells)
        self._clock = Clock(grid)
        self.built_in = self._model.built_in

    @property
    def _voltage(self) -> float:
        return float(self._memory[DIODE_VOLTAGE])

    def begin(self, initial: Initial) -> None:
        assert initial == "equilibrium"
        model = self._model
        fermis = np.full(len(model.elements.x), model.fermi)
        self._begin(neutral_guess(model), fermis, 0.0, 0.0, _AT_REST_EV)

    def begin_near(self, guess: Guess) -> None:
        model, x = self._model, np.clip(self._model.elements.x, 0, self.device.stack.length)
        middles = (guess.faces[1:] + guess.faces[:-1]) / 2
        potential, fermis = (
            np.interp(x, middles, each) for each in (guess.potential, guess.fermis)
        )
        contacts = model.fermi, model.fermi - guess.voltage
        fermis = np.clip(fermis - fermis[0] + model.fermi, min(contacts), max(contacts))
        fermis[model.outside[1]] = contacts[1]
        self._begin(potential - potential[0], fermis, guess.voltage, guess.current, _NEAR_EV)

    @one_blas_thread()
    def _begin(
        self, potential: Real, fermis: Real, voltage: float, current: float, tolerance: float
    ) -> None:
        model, source = self._model, self._rest_circuit(voltage, current)
        found = thermal_state(model, potential, fermis, voltage, tolerance)
        self._bases, self._built_for, self._rhos = found.bases, found.built_for, found.rhos
        self._previous, self._fermis = self._rhos, fermis[model.zones[:-1]]
        self._offset = np.zeros(len(potential))
        if np.abs(lack := found.potential - self._present_potential()).max() < _ROUNDING_EV:
            self._offset = lack
        self._clock.begin(voltage)
        self._take_frames()
        self._mirror_fluxes(source)

    def begin_scattering(self) -> None:
        """It has scattered from the start."""

    @one_blas_thread()
    def switch_source(self, voltage: float) -> None:
        change, fluxes = self._change(), self._memory[FLUXES].copy()
        if voltage != self._voltage and self._follow_source(voltage):
            self._renew(Due.BASES, change)
            # The particle currents do not jump, so the half step behind mirrors the one ahead.
            ahead = self.profile(np.full(2, voltage)).terminals[FLUXES]
            self._memory[FLUXES] += 2 * (fluxes - ahead)

    @one_blas_thread()
    def renew(self) -> None:
        self._renew(Due.FRAMES, self._change())
        self._previous = self._rhos

    def expect_signal(self, amplitude: float) -> None:
        self._clock.signal = amplitude

    def _change(self) -> Real:
        return self._reference.change(self._rhos, self._voltage)

    def _kicked(self, change: Real) -> list[Real]:
        """The ρ of the whole step, which has had half its kick."""
        kicked = [np.empty_like(rho) for rho in self._rhos]
        phases = self._reference.phases(change * self.grid.dt / (2 * HBAR))
        for rho, phase, out in zip(self._rhos, phases, kicked, strict=True):
            passes.turn(rho, *phase, out)
        return kicked

    def _present_potential(self) -> Real:
        electrons = np.sum([b.electrons(rho) for b, rho in self._with(self._rhos)], axis=0)
        return np.asarray(self._model.poisson.potential(electrons, self._total) + self._offset)

    def _with(self, rhos: Sequence[Real]) -> "zip[tuple[Basis, Real]]":
        return zip(self._bases, rhos, strict=True)

    def _measured(self, rhos: Sequence[Real]) -> Real:
        return np.asarray(sum(basis.charges(rho) for basis, rho in self._with(rhos)))

    def _renew(self, due: Due, change: Real) -> None:
        """δU is 0 afterwards, so the kick's second half is in the new frames."""
        if due == Due.FERMIS:
            self._feed()
            return
        charge, self._rhos = self._charges[DEVICE], self._kicked(change)
        if due == Due.BASES:
            self._take_bases()
        # Neither step quite keeps the charge, and what they miss must not count as a current.
        scale = charge / self._measured(self._rhos)[DEVICE]
        self._rhos = [scale * rho for rho in self._rhos]
        if due == Due.BASES:
            self._previous = self._rhos
        self._take_frames()

    def _take_bases(self) -> None:
        model, self._built_for = self._model, self._present_potential()
        fermis = model.local_fermis(self._fermis, self._voltage)
        bases = bases_for(model, self._built_for, fermis, self._clock.took_bases(self._voltage))
        self._rhos = [
            new.taking(rho, old)
            for new, (old, rho) in zip(bases, self._with(self._rhos), strict=True)
        ]
        self._bases = bases
        self.epoch += 1

    def _take_frames(self) -> None:
        self._reference = Reference.at(self._bases, self._rhos, self._voltage, self._offset)
        self._clock.took_frames(np.abs(self._reference.potential - self._built_for).max())
        self._charges = self._measured(self._rhos)
        self._feed()

    def _feed(self) -> None:
        self._fermis = self._reference.collisions.solve(self._rhos, self._fermis)
        self._reference.collisions.feed(self._fermis)
        self._clock.took_fermis()

    def _step(self, change: Real, source: Real, trace: Real, row: int) -> None:
        reference, dt = self._reference, self.grid.dt
        held, given = np.zeros(len(self._fermis)), np.zeros(3)
        phases = reference.phases(change * dt / HBAR)
        for frame, rho, phase in zip(reference.frames, self._rhos, phases, strict=True):
            its_held, its_given = frame.fly(rho, *phase)
            held, given = held + its_held, given + its_given
        excess = reference.collisions.excess(held, given[2])
        self._previous, self._rhos = self._rhos, [frame.land(excess) for frame in reference.frames]
        before, self._charges = self._charges, self._measured(self._rhos)
        gained = self._charges - before
        left, right = (given[0] - gained[LEFT_PAD]) / dt, (gained[RIGHT_PAD] - given[1]) / dt
        # By continuity, what a point stores is missing from the flux through all beyond it.
        fluxes = left, right, left - gained[AHEAD] / dt
        terminals.record(self._terminals, source, fluxes, trace, row)

    @one_blas_thread()
    def advance(self, source: Real) -> Real:
        trace = np.full((len(source) - 1, terminals.COLUMNS), np.nan)
        for row in range(len(trace)):
            change = self._change()
            moved = float(np.abs(change).max())
            if not moved < _ABSURD_EV + abs(source[row]):
                break  # it has diverged
            if due := self._clock.tick(moved, self._voltage):
                self._renew(due, change)
                change = self._change()
            self._step(change, source, trace, row)
        return trace

    def state(self) -> State:
        """Whatever has a sign or an order of the eigensolver's choosing is in it too."""
        return self._reference.state() | {
            "rho": np.concatenate([rho.ravel() for rho in self._rhos]),
            "previous": np.concatenate([rho.ravel() for rho in self._previous]),
            "waves": np.concatenate([basis.waves for basis in self._bases], axis=2),
            "flat": np.concatenate([basis.flat.ravel() for basis in self._bases]),
            "sizes": np.array([len(rho) for rho in self._rhos]),
            "built_for": self._built_for,
            "offset": self._offset,
            "fermis": self._fermis,
            "memory": self._memory.copy(),
            "clock": self._clock.state(),
            "epoch": np.array(self.epoch),
        }

    @one_blas_thread()
    def restore(self, state: State) -> None:
        sizes = state["sizes"]

        def squares(name: str) -> list[Real]:
            parts = np.split(state[name], np.cumsum(sizes**2)[:-1])
            return [
                part.reshape(size, size).copy() for part, size in zip(parts, sizes, strict=True)
            ]

        waves = map(np.ascontiguousarray, np.split(state["waves"], np.cumsum(sizes)[:-1], axis=2))
        self._bases = [
            Basis(self._model, band, *parts)
            for band, parts in enumerate(zip(waves, squares("flat"), strict=True))
        ]
        self._rhos, self._previous = squares("rho"), squares("previous")
        self._built_for, self._offset = state["built_for"], state["offset"]
        self._fermis, self.epoch = state["fermis"], int(state["epoch"])
        self._memory[:] = state["memory"]
        self._clock.restore(state["clock"])
        self._reference = Reference.restored(self._bases, state)
        self._reference.collisions.feed(self._fermis)
        self._charges = self._measured(self._rhos)

    def is_bounded(self) -> bool:
        full = self.device.left.states * _ABSURD_EV
        return all(np.abs(rho).max() < full for rho in self._rhos)

    @one_blas_thread()
    def doubts(self, usual_density: float, usual_current: float) -> Warnings:
        frames = self._reference.frames
        among = [frame.among_states(rho) for frame, rho in zip(frames, self._rhos, strict=True)]
        found = doubts.too_few_states(self.grid, among)
        # What a jolt sends into a pad has not come back yet, and soon leaves it.
        if not self._clock.is_jolted(self._voltage):
            found |= doubts.reflecting(self._reference, among, usual_current)
        return found

    @property
    @one_blas_thread()
    def potential(self) -> Real:
        at_points = self._reference.present_potential(self._rhos, self._voltage)
        return np.asarray(self._sampler.at_cells @ at_points)

    @property
    @one_blas_thread()
    def density(self) -> Real:
        return self._sampler.density(self._bases, self._rhos)

    @one_blas_thread()
    def profile(self, source: Real) -> Profile:
        saved = self._rhos, self._previous, self._charges, self._memory.copy()
        trace = np.empty((1, terminals.COLUMNS))
        self._step(self._change(), source, trace, 0)
        ahead = self._rhos
        self._rhos, self._previous, self._charges, self._memory[:] = saved
        later, earlier = (self._sampler.density(self._bases, r) for r in (ahead, self._previous))
        stored = (later - earlier) * self.quadrature / (2 * self.grid.dt)
        current = trace[0, LEFT] - np.cumsum(stored) + stored / 2
        return Profile(trace[0], self.density, current, self._band_edge_now())

    @one_blas_thread()
    def wigner(self) -> Real:
        return self._sampler.wigner(self._bases, self._kicked(self._change()), self.density)
