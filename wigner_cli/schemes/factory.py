"""From the name of a scheme to its grid and its solver."""

from wigner_cli.physics.device import Device
from wigner_cli.schemes.base import Scheme
from wigner_cli.schemes.grid import Grid, Refinement, Request
from wigner_cli.schemes.phase_space import factory as phase_space
from wigner_cli.schemes.phase_space.grid import PhaseGrid


def choose_grid(device: Device, largest_bias: float, request: Request) -> Grid:
    return phase_space.choose_grid(device, largest_bias, request)


def build_scheme(device: Device, grid: Grid, threads: int | None) -> Scheme:
    assert isinstance(grid, PhaseGrid)
    return phase_space.build_scheme(device, grid, threads)


def refinements(device: Device, largest_bias: float, grid: Grid) -> dict[str, Refinement]:
    assert isinstance(grid, PhaseGrid)
    return phase_space.refinements(device, largest_bias, grid)
