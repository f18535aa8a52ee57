"""From the name of a scheme to its grid and its solver."""

from wigner_cli.physics.device import Device
from wigner_cli.schemes.base import Scheme
from wigner_cli.schemes.grid import Grid, Request
from wigner_cli.schemes.relaxation import Relaxation
from wigner_cli.schemes.split import layout
from wigner_cli.schemes.thermal import Thermal


def choose_grid(device: Device, largest_bias: float, request: Request) -> Grid:
    if request.scheme == "split":
        return layout.choose_grid(device, largest_bias, request)
    from wigner_cli.schemes.chebyshev import layout as chebyshev

    return chebyshev.choose_grid(device, largest_bias, request)


def build_scheme(device: Device, grid: Grid, threads: int | None) -> Scheme:
    scheme: Scheme
    if grid.request.scheme == "split":
        from wigner_cli.schemes.split.scheme import SplitScheme

        scheme = SplitScheme(device, grid, threads)
    else:
        from wigner_cli.schemes.chebyshev.scheme import ChebyshevScheme

        scheme = ChebyshevScheme(device, grid)
    if device.scattering and device.scattering.target == "thermal":
        scheme.collisions = Thermal(device, grid, scheme.lattice)
    elif device.scattering:
        scheme.collisions = Relaxation(device.scattering, device.stack, grid)
    return scheme
