"""How `modal` cuts up a device. Its nodes and its k serve the results alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wigner_cli.arrays import Index, Real
from wigner_cli.physics.device import Device
from wigner_cli.schemes.grid import Grid, Request

_NOISE = 1e-8
# A step, with its share of the renewals: for itself, for each band, and by their sizes.
_STEP_SECONDS, _BAND_SECONDS, _SECONDS_PER_CUBE, _SECONDS_PER_SQUARE = 3e-5, 1e-5, 1.8e-10, 3e-9
_SECONDS_PER_ZONE_SQUARE, _SECONDS_PER_NODE_CUBE = 3e-10, 1e-12
_LISTS = ("walls", "degrees", "bands", "cuts", "sizes")


@dataclass(frozen=True, eq=False, kw_only=True)
class ModalGrid(Grid):
    walls: Real
    """Of the elements, from the left pad's end to the right one's, nm."""
    degrees: Index
    bands: Real
    """A row of `Band` for each."""
    cuts: Real
    """Of the zones, with both ends of the device. Empty if nothing scatters."""
    headroom: float
    """How far above μ the states are kept, eV."""
    drift: float
    """How far U may move before the states are found anew, eV."""
    sizes: Index
    """About how many states each band has at the largest bias."""

    @classmethod
    def sampled(cls, length: float, nx: int, nk: int, **fields: Any) -> "ModalGrid":
        """With `nx` nodes along a `length` in ξ, at which x ± y/2 is a node for every y."""
        faces = np.linspace(0, length, nx + 1)
        k = (np.arange(nk) - (nk - 1) / 2) * np.pi / (nk * faces[1])
        nodes = (faces[1:] + faces[:-1]) / 2
        return cls(nodes=nodes, faces=faces, inside=slice(0, nx), k=k, **fields)

    @classmethod
    def stored(cls, device: Device, request: Request, described: dict[str, Any]) -> "ModalGrid":
        lists: dict[str, Any] = {name: np.array(described["layout"][name]) for name in _LISTS}
        lists["bands"] = np.nan_to_num(lists["bands"].astype(float), nan=np.inf)
        fields = {name: described[name] for name in ("nx", "nk", "dt", "headroom", "drift")}
        return cls.sampled(float(device.stack.xi_edges[-1]), request=request, **fields, **lists)

    def pads(self, device: Device) -> tuple[float, float]:
        return float(-self.walls[0]), float(self.walls[-1] - device.stack.length)

    @property
    def size(self) -> int:
        return int(np.sum(self.sizes**2))

    @property
    def span(self) -> float:
        return float(self.walls[-1] - self.walls[0])

    @property
    def noise(self) -> float:
        return _NOISE

    def step_seconds(self, device: Device) -> float:
        squares = self.size * (_SECONDS_PER_SQUARE + _SECONDS_PER_ZONE_SQUARE * len(self.cuts))
        cubes = _SECONDS_PER_CUBE * float(np.sum(self.sizes**3.0))
        each_band = _BAND_SECONDS + _SECONDS_PER_NODE_CUBE * float(self.degrees.sum()) ** 3
        return _STEP_SECONDS + each_band * len(self.sizes) + cubes + squares

    def describe(self) -> dict[str, Any]:
        layout = {name: getattr(self, name).tolist() for name in _LISTS}
        layout["bands"] = np.where(np.isinf(self.bands), None, self.bands).tolist()  # type: ignore[call-overload]
        return {
            "scheme": "modal",
            "accuracy": self.request.accuracy,
            "states": int(self.sizes.max()),
            "bands": len(self.bands),
            "zones": max(len(self.cuts) - 1, 0),
            "dt": self.dt,
            "headroom": self.headroom,
            "drift": self.drift,
            "padding": float(-self.walls[0]),
            "span": self.span,
            "nx": len(self.nodes),
            "nk": len(self.k),
            "dx": float(self.faces[1]),
            "k_max": float(np.pi / (2 * self.faces[1])),
            "coherence_length": float(np.pi / self.dk),
            "layout": layout,
        }
