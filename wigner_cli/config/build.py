"""The physical model that a validated config describes."""

from dataclasses import replace

import numpy as np

from wigner_cli.arrays import Real
from wigner_cli.config import models
from wigner_cli.config.layers import ResolvedLayer, resolve_layers
from wigner_cli.errors import SettingError
from wigner_cli.physics.bias import Waveform
from wigner_cli.physics.circuit import Circuit
from wigner_cli.physics.constants import GHZ, PER_CM2, PER_CM3
from wigner_cli.physics.contacts import Contact, Holes, neutral_contact
from wigner_cli.physics.device import Device, Packet, Scattering, default_drop
from wigner_cli.physics.stack import Stack
from wigner_cli.schemes.grid import Request

CM2_PER_UM2 = 1e-8
FS_PER_NS = 1e6
_LARGEST_ENERGY_EV = 100


def build_device(config: models.Config) -> Device:
    stack = _stack(resolve_layers(config, []))
    if config.potential:
        stack = stack.plus(*_added_potential(config.potential, stack.length))
        if stack.highest - stack.lowest > _LARGEST_ENERGY_EV:
            raise SettingError(
                f"potential: spans {stack.highest - stack.lowest:.3g} eV, beyond the limit of"
                f" {_LARGEST_ENERGY_EV} eV. Check its units."
            )
    doping = stack.doping.copy()
    (left, left_holes), (right, right_holes) = (_contact(config, stack, end) for end in (0, -1))
    doping[0], doping[-1] = stack.doping[0] + left_holes, stack.doping[-1] + right_holes
    electrostatics, scattering, circuit = config.electrostatics, config.scattering, config.circuit
    area = (config.device.area or 0.0) * CM2_PER_UM2
    return Device(
        replace(stack, doping=doping),
        left,
        right,
        injects=config.contacts.inject,
        drop=electrostatics.drop or default_drop(stack)
        if electrostatics.model == "fixed"
        else None,
        scattering=Scattering(scattering.relaxation_time, scattering.target)
        if scattering
        else None,
        circuit=(
            Circuit.from_si(circuit.resistance, circuit.inductance, circuit.capacitance, area)
            if circuit
            else None
        ),
        initial=config.initial.state
        if config.initial.state != "packet"
        else _packet(config.initial),
    )


def _stack(layers: list[ResolvedLayer]) -> Stack:
    widths, starts, ends = [], [], []
    for layer in layers:
        count = len(layer.samples) - 1
        widths += [layer.thickness / count] * count
        starts += layer.samples[:-1]
        ends += layer.samples[1:]
    start, end = np.array(starts).T, np.array(ends).T
    _, mass, permittivity, doping = (start + end) / 2
    edges = np.concatenate([[0.0], np.cumsum(widths)])
    return Stack(edges, start[0], end[0], mass, doping / PER_CM3, permittivity)


def _added_potential(potential: models.Potential, length: float) -> tuple[Real, Real]:
    """The corners of a piecewise-linear potential."""
    if potential.spring_constant:
        x = np.linspace(0, length, min(int(10 * length), 20_000) + 1)
        centre = length / 2 if potential.centre is None else potential.centre
        return x, potential.spring_constant / 2 * (x - centre) ** 2
    if potential.segments is not None:
        start, end, force = np.array(potential.segments).reshape(-1, 3).T
        x = np.union1d([0.0, length], np.concatenate([start, end]))
        change = np.zeros(len(x))
        np.add.at(change, np.searchsorted(x, np.concatenate([start, end])), [*force, *-force])
        return x, np.concatenate([[0.0], -np.cumsum(np.cumsum(change)[:-1] * np.diff(x))])
    x, values = np.array(potential.points).T
    if potential.quantity != "force":
        return x, values
    # A force that is linear between rows gives a parabola, which needs corners of its own.
    fine = np.sort(np.concatenate([x, np.linspace(x[0], x[-1], min(int(10 * length), 20_000))]))
    force = np.interp((fine[1:] + fine[:-1]) / 2, x, values)
    return fine, np.concatenate([[0.0], -np.cumsum(force * np.diff(fine))])


def _contact(config: models.Config, stack: Stack, end: int) -> tuple[Contact, float]:
    """The contact, and the density of its holes, which count as fixed charge."""
    device, mass = config.device, stack.reference_mass
    fermi = config.contacts.chemical_potential
    if fermi is not None or stack.doping[end] == 0:
        return Contact(fermi or 0.0, mass, device.temperature), 0.0
    masses = tuple(m for m in (device.heavy_hole_mass, device.light_hole_mass) if m)
    holes = Holes(device.band_gap, masses) if device.band_gap else None
    stretch = float(stack.stretch[end])
    contact = neutral_contact(stack.doping[end] / stretch, mass, device.temperature, holes)
    return contact, holes.density(contact.fermi, device.temperature) * stretch if holes else 0.0


def _packet(initial: models.Initial) -> Packet:
    assert initial.position is not None and initial.width is not None
    electrons = (initial.sheet_density or 1e10) / PER_CM2
    return Packet(initial.position, initial.width, initial.wavenumber or 0.0, electrons)


def build_waveform(bias: models.Bias) -> Waveform:
    start, top, delay = bias.start, bias.voltage, bias.delay or 0.0
    if bias.waveform == "ramp":
        rise = bias.rise_time or abs(top - start) / (bias.rate or 1.0) * FS_PER_NS
        corners = [(delay, start), (delay + rise, top)]
    elif bias.waveform == "pulse":
        rise, width = bias.rise_time or 10.0, bias.width or 0.0
        moments = delay + np.cumsum([0, rise, width, rise])
        corners = list(zip(moments, (start, top, top, start), strict=True))
    else:
        corners = list(bias.points or [(0.0, top)])
    times, voltages = np.array(corners).T.copy()
    return Waveform(times, voltages, start, bias.amplitude or 0.0, (bias.frequency or 0.0) / GHZ)


def build_request(config: models.Config) -> Request:
    solver = config.solver
    return Request(
        scheme=solver.scheme,
        dt=config.time.step,
        filters=frozenset(("hou-li",) if solver.filter is None else solver.filter),
        klimas_width=solver.klimas_width,
        **config.grid.model_dump(),
    )


def model_warnings(config: models.Config) -> list[str]:
    """Where the model is doubtful, or a setting has less effect than it seems to have."""
    warnings = []
    indirect = {layer.material: None for layer in resolve_layers(config, []) if layer.indirect}
    if indirect:
        warnings.append(
            f"{', '.join(indirect)}: an indirect gap. The one-band Γ model leaves out tunnelling"
            " through the X valley, which raises a real valley current, and non-parabolicity."
        )
    if config.solver.scheme == "chebyshev" and config.solver.threads:
        warnings.append('solver.threads has no effect on "chebyshev". Set OPENBLAS_NUM_THREADS.')
    return warnings
