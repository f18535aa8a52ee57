"""From a config to its plan: the window, the scheme and its grid."""

from collections.abc import Callable
from dataclasses import replace

from wigner_cli.config.build import build_device, build_request, build_waveform
from wigner_cli.config.models import Config, edition_of
from wigner_cli.config.rules import beyond_modal
from wigner_cli.errors import SettingError
from wigner_cli.marching.plan import Described, Plan, largest_current
from wigner_cli.marching.reference import Reference, reference_for
from wigner_cli.marching.window import Window, find_window, whole_window, window_between
from wigner_cli.physics.bias import Waveform
from wigner_cli.physics.device import Device
from wigner_cli.schemes.factory import choose_grid
from wigner_cli.schemes.modal.grid import ModalGrid
from wigner_cli.schemes.phase_space.grid import FAINT_NOISE, NOISE
from wigner_cli.steady import flat_band
from wigner_cli.steady.equivalent import equivalent_device


def make_plan(
    config: Config, waveform: Waveform | None = None, stored: Described | None = None
) -> Plan:
    """With `stored`, on that grid and in that window."""
    whole, waveform = build_device(config), waveform or build_waveform(config.bias)
    # An inductance swings the diode beyond the source.
    swing = 1.5 if whole.circuit and whole.circuit.inductance else 1.0
    largest, extremes = swing * waveform.largest, [swing * v for v in waveform.extremes]
    reference = reference_for(config, whole, largest)
    window = _window(config, whole, reference, extremes, stored)
    request = replace(build_request(config), biases=_dwelling(waveform, extremes, whole))

    def in_own_states() -> Plan:
        device, asked = window.device, replace(request, scheme="modal")
        grid = (
            ModalGrid.stored(device, asked, stored)
            if stored
            else choose_grid(device, largest, asked)
        )
        return Plan(config, window, device, waveform, grid, largest)

    def in_phase_space() -> Plan:
        device = equivalent_device(window.device, neutral=_is_neutral(config))
        asked = request.as_stored(stored) if stored else request
        if not stored and edition_of(config) > 1 and whole.scattering and is_thermal(config):
            share = largest_current(device, reference, waveform) / flat_band.supply(device)
            faint = asked.accuracy == "standard" and FAINT_NOISE < share < NOISE["standard"] / 0.01
            asked = replace(asked, faint=faint, valley=min(map(reference.valley, extremes)))
        return Plan(config, window, device, waveform, choose_grid(device, largest, asked), largest)

    if (scheme := stored["scheme"] if stored else config.solver.scheme) == "auto":
        plan = _automatic(config, in_own_states, in_phase_space)
    else:
        plan = in_own_states() if scheme == "modal" else in_phase_space()
        plan = replace(plan, reason=(stored or {}).get("reason"))
    return plan.resolving(waveform.frequency, "bias.frequency") if waveform.amplitude else plan


def is_thermal(config: Config) -> bool:
    """Whether it has none of the paper's scattering targets."""
    return config.scattering is None or config.scattering.target == "thermal"


def _is_neutral(config: Config) -> bool:
    return config.contacts.inject and config.contacts.chemical_potential is None


def _window(
    config: Config,
    whole: Device,
    reference: Reference,
    extremes: list[float],
    stored: Described | None,
) -> Window:
    if stored and "window" in stored:
        start, stop = stored["window"]
        return window_between(whole, reference, start, stop, stored.get("x"))
    screened = _is_neutral(config) and whole.drop is None and whole.initial == "equilibrium"
    wanted = edition_of(config) > 1 and config.grid.window is not False
    if wanted and screened and is_thermal(config):
        return find_window(whole, reference, (extremes[0], extremes[1]))
    return whole_window(whole)


def _dwelling(waveform: Waveform, extremes: list[float], device: Device) -> tuple[float, float]:
    """A step leaves zero bias at once. A circuit can hold the diode anywhere below the source."""
    if waveform.before or (device.circuit and device.circuit.is_external):
        return extremes[0], extremes[1]
    return replace(waveform, before=float(waveform.voltages[0])).extremes


def _automatic(config: Config, modal: Callable[[], Plan], split: Callable[[], Plan]) -> Plan:
    needs = beyond_modal(config)
    if config.grid.padding is not None:
        needs["grid.padding"] = "a grid in phase space"
    for key, what in needs.items():
        return replace(split(), reason=f"{key} asks for {what}")
    plans, refusals = [], []
    for planner in (modal, split):
        try:
            plans.append(planner())
        except SettingError as error:
            refusals.append(error)
        if plans and not refusals and config.device.bands == "kane":
            return replace(plans[0], reason="only it has Kane's bands")
    if not plans:
        raise refusals[-1]
    if refusals:
        return replace(plans[0], reason="the device is beyond the other scheme's limits")
    cheaper, dearer = sorted(plans, key=lambda plan: plan.cost)
    other, ratio = dearer.grid.request.scheme, dearer.cost / cheaper.cost
    return replace(cheaper, reason=f"{other} would cost about {ratio:.2g} times as much")
