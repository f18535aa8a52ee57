"""Signs that a state cannot be trusted."""

from dataclasses import dataclass, field

import numpy as np

from wigner_cli.accuracy import TOLERANCE
from wigner_cli.marching.forecast import RESOLVED_FROM
from wigner_cli.marching.plan import Plan
from wigner_cli.notices import Warnings, sized
from wigner_cli.physics.constants import AMPS_PER_CM2, KINETIC
from wigner_cli.physics.device import Packet
from wigner_cli.schemes.base import Profile, Scheme
from wigner_cli.schemes.terminals import CURRENT, DIODE_VOLTAGE
from wigner_cli.steady.flat_band import exact_states
from wigner_cli.steady.screening import unscreened

# The gaps to the steady solver that get a warning: up to the peak, and beyond it.
_SAME_MODEL, _OTHER_MODEL = (0.05, 0.10), (0.10, 0.25)
_REFERENCE_ERROR, _REFERENCE_SLOPE_ERROR = 0.01, 0.02
_BIAS_SLACK = 0.03
_SLOPE_PER_CURRENT = 3.0  # how much less accurate a slope is
_LEVEL = 0.2  # of J/V: a smaller slope is measured against that
_DRAINING = 0.25  # of the flux that a contact injects
_DEPLETED = 0.6  # of neutral. With nothing coming back, a contact's edge is at a half.
_ROUNDING = 1e-3  # of what is tolerated, which is not worth the steady solver's time


def check_state(plan: Plan, scheme: Scheme, profile: Profile) -> Warnings:
    device, density = plan.device, profile.density
    # Against the electrons that there were, so that a device that has emptied raises no alarm.
    packet = device.initial if isinstance(device.initial, Packet) else None
    usual = packet.sheet_density / device.stack.length if packet else device.left.density
    scale = max(density.max(), usual)
    found = scheme.doubts(usual, max(plan.expected_current, plan.floor) if device.injects else 0.0)
    if density.min() < -plan.tolerance * scale:
        found["negative"] = sized(
            -density.min() / scale,
            f"The density is negative, down to {density.min() / scale:.1%} of its largest value."
            " Raise grid.accuracy, and run `wigner verify`.",
        )
    if device.injects and device.drop is None:
        for side, end, contact in (("left", 0, device.left), ("right", -1, device.right)):
            share = (
                density[end] / contact.density / (1 if device.kane else device.stack.stretch[end])
            )
            if share < _DEPLETED:
                cure = "Lengthen it or dope it more"
                found[f"depleted {side}"] = sized(
                    1 - share,
                    f"The {side} contact is depleted: the density at its edge is down to"
                    f" {share:.0%} of neutral. The current nears all that it can inject, and so"
                    f" depends on the contact's length. {_outer_cure(plan, cure)}.",
                )
    return found


def _outer_cure(plan: Plan, otherwise: str) -> str:
    return "Set grid.window = false" if len(plan.window.x) else otherwise


def has_unfed_notch(plan: Plan, scheme: Scheme, current: float) -> bool:
    """Whether the bias has made a notch in the emitter that binds a level, and nothing scatters."""
    device, x = plan.device, scheme.cells.x
    if device.scattering or device.drop is not None or device.regions.core is None:
        return False
    if abs(current) > _DRAINING * plan.supply:  # the band then slopes for want of electrons
        return False
    diagram = scheme.band_diagram()
    from_left = diagram.start[0] + device.left.fermi > diagram.end[-1] + device.right.fermi
    emitter = x < device.regions.core[0] if from_left else x > device.regions.core[1]
    depth = (diagram.start[0] if from_left else diagram.end[-1]) - diagram.band_edge(x[emitter])
    k = np.sqrt(np.maximum(depth, 0) * device.left.mass / KINETIC)
    return bool(k @ scheme.cells.sizes[emitter] > np.pi / 2)


@dataclass
class Findings:
    """On a state that has stopped changing. Currents are in electrons per nm² and fs."""

    warnings: Warnings = field(default_factory=dict)
    status: str = "steady"
    exact: float | None = None
    """The ballistic current through the state's own potential."""
    solved: float | None = None
    """The steady solver's current at the same bias."""


def check_steady(plan: Plan, scheme: Scheme, profile: Profile, bias: float) -> Findings:
    """`bias` is the source's."""
    found, device = Findings(), plan.device
    current, voltage = profile.terminals[[CURRENT, DIODE_VOLTAGE]]
    scale = plan.current_scale(current, voltage)
    spread = np.ptp(profile.current) / max(scale, RESOLVED_FROM * plan.floor)
    if spread > 2 * plan.tolerance:
        found.warnings["non-uniform"] = sized(
            spread,
            f"The steady current is not uniform: it varies by {spread:.1%} along the device. Refine"
            " the grid, or run for longer.",
        )
    diagram = scheme.band_diagram()
    depleted = any(kind.startswith("depleted") for kind in check_state(plan, scheme, profile))
    if device.drop is None and not depleted:
        cure = _outer_cure(plan, "Lengthen the contact layers")
        found.warnings |= unscreened(device, scheme.cells.x, scheme.potential, cure)
    # Transfer matrices know one k∥, which is exact for parabolic bands alone.
    is_exact = not (device.scattering or device.kane)
    states = exact_states(diagram, device.left, device.right) if is_exact else None
    found.exact = states.current() + float(device.leakage.current(voltage)) if states else None
    confirmed = found.exact is not None and abs(current - found.exact) <= plan.tolerance * abs(
        found.exact if bias else scale
    )
    if not confirmed and _is_unresolved(plan, current, bias):
        found.status = "unresolved"
        against = " It flows against the bias, which no real current can." * bool(
            current * bias < 0
        )
        truth = " At zero bias the true current is 0." * (bias == 0)
        found.warnings["unresolved"] = sized(
            abs(current),
            f"The current is unresolved: {current * AMPS_PER_CM2:.3g} A/cm², with a noise floor of"
            f" {plan.floor * AMPS_PER_CM2:.2g} A/cm².{against}{truth} `wigner iv` has no such"
            " floor.",
        )
    elif found.exact is not None and abs(current - found.exact) > plan.tolerance * scale:
        off = abs(current - found.exact) / scale
        found.warnings["inexact"] = sized(
            off,
            f"The current is unreliable: {current * AMPS_PER_CM2:.4g} A/cm² is {off:.1%} off the"
            f" exact {found.exact * AMPS_PER_CM2:.4g} A/cm² through the same potential. Raise"
            " grid.accuracy, and run `wigner verify`.",
        )
    if bias and (device.scattering or plan.window.whole.kane):
        _compare(plan, current, bias, found)
    return found


def _is_unresolved(plan: Plan, current: float, bias: float) -> bool:
    if bias:
        return current * bias <= 0 or abs(current) < RESOLVED_FROM * plan.floor
    # At zero bias all of it is error, and counts against what a small bias would drive.
    if abs(current) < _ROUNDING * plan.tolerance * plan.current_scale(0.0, 0.0):
        return False
    small = plan.reference.branches(plan.device.left.thermal_energy / 4)
    return not small or abs(current) > plan.tolerance * abs(small[0].current)


def _compare(plan: Plan, current: float, bias: float, found: Findings) -> None:
    """With the steady solver."""
    reference = plan.reference
    states = reference.branches(bias)
    if not states:
        return
    found.solved = solved = min((s.current for s in states), key=lambda j: abs(j - current))
    same_model = plan.grid.shares_steady_model
    if same_model:  # less the error of the reference itself, so that no gap goes unsaid
        allowed = _SAME_MODEL[reference.is_past_peak(bias, surely=True)] - _REFERENCE_ERROR
        allowed += max(plan.tolerance - TOLERANCE["standard"], 0.0)
    else:
        allowed = _OTHER_MODEL[reference.is_past_peak(bias)] + plan.tolerance
    gap = abs(current - solved) / max(abs(solved), abs(current), 1e-300)
    if gap <= allowed or found.status == "unresolved":
        return
    # Where the curve is steep, a slight shift in bias is a large gap in current.
    shifted = [s.current for e in (-1, 1) for s in reference.branches(bias * (1 + e * _BIAS_SLACK))]
    is_shift = min(shifted, default=np.inf) <= current <= max(shifted, default=-np.inf)
    if is_shift and not same_model:
        return
    scattering = plan.device.scattering
    if scattering and scattering.target != "thermal":
        cure = (
            f'That is likely an artefact of scattering.target = "{scattering.target}": use'
            ' "thermal".'
        )
    elif is_shift:
        cure = f"The curve is steep here: that is a shift of under {_BIAS_SLACK:.0%} in the bias."
    elif same_model and not scattering and plan.device.drop is None:
        cure = "The steady solver assumes scattering. Set scattering.relaxation_time for both."
    elif same_model:
        cure = (
            "The two treat the tails of broadened levels differently, which shows most in the cold"
            " and in a valley. Run `wigner verify`, with and without --iv, to rule out their grids."
        )
    elif plan.window.whole.kane:
        cure = (
            "The march's equivalent parabolic layers hold only around the first level, so believe"
            " `wigner iv` here, or leave solver.scheme out. `wigner check` shows their range."
        )
    else:
        cure = (
            "The two solvers scatter by different rules, which shows most in the cold, behind thick"
            " barriers and in a valley. Run `wigner verify`, with and without --iv, to rule out"
            " their grids."
        )
    found.warnings["gap"] = sized(
        gap,
        f"The current of {current * AMPS_PER_CM2:.4g} A/cm² is {current / solved - 1:+.0%} off the"
        f" steady solver's {solved * AMPS_PER_CM2:.4g} A/cm². {cure}",
    )


def check_slope(plan: Plan, current: float, conductance: float, bias: float) -> Warnings:
    """Of a marched conductance at low frequency, against the steady solver's slope."""
    if not (plan.grid.shares_steady_model and plan.device.scattering):
        return {}
    states = plan.reference.branches(bias)
    nearest = min(states, key=lambda state: abs(state.current - current), default=None)
    slope = nearest.slopes.conductance if nearest else np.nan
    gap = abs(conductance - slope) / max(abs(slope), _LEVEL * abs(current / (bias or np.inf)))
    if not gap > _REFERENCE_SLOPE_ERROR + max(_SAME_MODEL[0], _SLOPE_PER_CURRENT * plan.tolerance):
        return {}
    text = (
        f"The conductance of {conductance * AMPS_PER_CM2:.3g} S/cm² differs from the steady"
        f" solver's slope of {slope * AMPS_PER_CM2:.3g} S/cm². The two can place a fall some mV"
        " apart, which matters where the curve bends. Take the gap as the model's uncertainty here."
    )
    return {"slope": sized(gap, text)}
