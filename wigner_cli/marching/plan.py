"""All that is decided before the first step: the model, the grid, and the device's time scales."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from wigner_cli import limits
from wigner_cli.accuracy import TOLERANCE
from wigner_cli.arrays import Real
from wigner_cli.config.build import build_device, build_request, build_waveform
from wigner_cli.config.models import Config, edition_of
from wigner_cli.errors import SettingError
from wigner_cli.marching.reference import Reference, reference_for
from wigner_cli.marching.window import Window, find_window, whole_window, window_between
from wigner_cli.physics.bias import Waveform
from wigner_cli.physics.constants import VELOCITY
from wigner_cli.physics.device import Device
from wigner_cli.schemes.base import device_cells
from wigner_cli.schemes.factory import choose_grid
from wigner_cli.schemes.grid import Grid, round_step
from wigner_cli.schemes.phase_space.grid import FAINT_NOISE, NOISE
from wigner_cli.steady import flat_band
from wigner_cli.steady.equivalent import equivalent_device
from wigner_cli.steady.scattering_states import Resonance

Described = dict[str, Any]
"""A grid and its window, as a result stores them."""

_SURELY_RESOLVED = 1e-2
_SINGLE_FROM = 3e-2


@dataclass(frozen=True, eq=False)
class Plan:
    config: Config
    window: Window
    device: Device
    """What is marched: the window's layers, with parabolic bands."""
    waveform: Waveform
    grid: Grid
    largest_bias: float

    @property
    def reference(self) -> Reference:
        return reference_for(self.config, self.window.whole, self.largest_bias)

    @property
    def tolerance(self) -> float:
        return TOLERANCE[self.grid.request.accuracy]

    @property
    def is_linear(self) -> bool:
        """Whether the potential ignores the electrons. The steady state is then unique."""
        return self.device.drop is not None and self.device.circuit is None

    @cached_property
    def x(self) -> Real:
        """Where a result's profiles are, along the whole device."""
        inner = device_cells(self.device, self.grid).x + self.window.start
        return self.window.joined(inner, self.window.x)

    @cached_property
    def shift(self) -> Real:
        """The true U less the marched one in equilibrium, at the marched nodes.

        They differ by what lies left of the window, and where equivalent layers have another μ.
        """
        x = device_cells(self.device, self.grid).x
        if self.device is self.window.whole or self.device.drop or not self.device.injects:
            return np.zeros(len(x))
        true, own = self.reference.branches(0.0), Reference(self.device, 0.0).branches(0.0)
        if not (true and own):
            return np.zeros(len(x))
        whole = np.interp(x + self.window.start, true[0].x, true[0].potential)
        return np.asarray(whole - np.interp(x, own[0].x, own[0].potential))

    def describe(self) -> Described:
        return self.grid.describe() | {"window": [self.window.start, self.window.stop]}

    def on_one_thread(self) -> "Plan":
        """For a task that shares the machine with others, unless the user chose the threads."""
        solver = self.config.solver.model_copy(update={"threads": self.config.solver.threads or 1})
        return replace(self, config=self.config.model_copy(update={"solver": solver}))

    def quickened(self) -> "Plan":
        """In single precision, if its rounding is far below the current.

        That is for a ramp alone: a verdict on steadiness or a small signal would see the noise.
        """
        request = self.grid.request
        suits = (
            request.scheme == "split" and request.accuracy != "fine" and not self.waveform.before
        )
        if not (suits and self.expected_current > _SINGLE_FROM * self.supply):
            return self
        return replace(self, grid=replace(self.grid, request=replace(request, single=True)))

    def steps(self, duration: float, key: str = "time.duration") -> int:
        steps = max(1, int(np.ceil(duration / self.grid.dt - 1e-6)))
        if steps > limits.STEPS:
            raise SettingError(
                f"{key}: needs {steps:.2g} steps, beyond the limit of {limits.STEPS:.0e}. Ask for"
                " less time."
            )
        return steps

    def resolving(self, frequency: float, key: str) -> "Plan":
        """With a step short enough for `frequency`, in cycles per fs."""
        longest = 0.2 / (2 * np.pi * frequency)
        if self.grid.dt <= longest:
            return self
        if self.config.time.step:
            raise SettingError(f"time.step: is too long for {key}. Lower it to {longest:.2g} fs.")
        return replace(self, grid=replace(self.grid, dt=round_step(longest)))

    @cached_property
    def slowest(self) -> Resonance | None:
        """Of the flat band diagram's resonances that the bias can bring within reach."""
        if not self.device.injects:
            return None
        lead = flat_band.leads(self.device)[0]
        reach = self.device.diode.start[0] + lead.energy_reach(10) + self.largest_bias
        levels = [level for level in flat_band.resonances(self.device) if level.energy < reach]
        return max(levels, key=lambda level: level.lifetime, default=None)

    @property
    def lifetime(self) -> float:
        """For how long the slowest resonance keeps its phase, fs."""
        longest, scattering = self.slowest.lifetime if self.slowest else 0.0, self.device.scattering
        rate = float(scattering.rates(self.device.stack).min()) if scattering else 0.0
        return longest / (1 + longest * rate)

    @cached_property
    def transit_time(self) -> float:
        """For a typical electron to cross the grid, fs."""
        contact = self.device.left
        speed = VELOCITY / contact.mass * contact.wavenumber(contact.energy_reach(1))
        return float(self.grid.faces[-1] - self.grid.faces[0]) / speed

    @cached_property
    def supply(self) -> float:
        return _supply(self.device)

    @property
    def floor(self) -> float:
        """The noise in a marched current. Electrons per nm² and fs."""
        return self.supply * self.grid.noise

    @cached_property
    def _one_way_flux(self) -> float:
        return _one_way_flux(self.device)

    @cached_property
    def expected_current(self) -> float:
        """The size of the largest steady current on the waveform's way, roughly."""
        return _expected(self.device, self.reference, self.waveform)

    def current_scale(self, current: float, bias: float) -> float:
        """What errors are measured against: the current, unless it vanishes at zero bias."""
        near_zero = abs(bias) < self.device.left.thermal_energy
        return max(abs(current), self._one_way_flux * (0.1 if near_zero else 1e-3))


def _supply(device: Device) -> float:
    return max(lead.flux for lead in flat_band.leads(device))


def _one_way_flux(device: Device) -> float:
    states, supply = flat_band.flat_states(device) if device.injects else None, _supply(device)
    return max(min(states.fluxes()) if states else 1e-2 * supply, 1e-8 * supply)


def _expected(device: Device, reference: Reference, waveform: Waveform) -> float:
    """The steady solver is asked only if the flat band diagram leaves a doubt."""
    rough, supply = _one_way_flux(device), _supply(device)
    if rough > _SURELY_RESOLVED * supply and not device.stack.polarisation.any():
        return rough
    biases = [part * bias for bias in waveform.extremes if bias for part in (0.5, 1.0)]
    # At zero bias, errors count against the current of about one thermal voltage.
    biases = biases or [device.left.thermal_energy]
    return max((abs(s.current) for bias in biases for s in reference.branches(bias)), default=rough)


def make_plan(
    config: Config, waveform: Waveform | None = None, stored: Described | None = None
) -> Plan:
    """With `stored`, on that grid and in that window."""
    whole, request = build_device(config), build_request(config)
    waveform = waveform or build_waveform(config.bias)
    # An inductance swings the diode beyond the source.
    swing = 1.5 if whole.circuit and whole.circuit.inductance else 1.0
    largest, current = swing * waveform.largest, edition_of(config) > 1
    reference, window = reference_for(config, whole, largest), whole_window(whole)
    neutral = whole.injects and config.contacts.chemical_potential is None
    screened = neutral and whole.drop is None and whole.initial == "equilibrium"
    plain = config.scattering is None or config.scattering.target == "thermal"
    if stored and "window" in stored:
        start, stop = stored["window"]
        window = window_between(whole, reference, start, stop, stored.get("x"))
    elif current and screened and plain and config.grid.window is not False:
        lowest, highest = waveform.extremes
        window = find_window(whole, reference, (swing * lowest, swing * highest))
    device = equivalent_device(window.device, neutral=neutral)
    if stored:
        request = request.as_stored(stored)
    elif current and whole.scattering and plain:
        share = _expected(device, reference, waveform) / _supply(device)
        faint = request.accuracy == "standard" and FAINT_NOISE < share < NOISE["standard"] / 0.01
        valley = min(reference.valley(swing * bias) for bias in waveform.extremes)
        request = replace(request, faint=faint, valley=valley)
    plan = Plan(config, window, device, waveform, choose_grid(device, largest, request), largest)
    return plan.resolving(waveform.frequency, "bias.frequency") if waveform.amplitude else plan
