"""No config, valid or broken, ends in a traceback."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.helpers import RTD, call, summary, write
from wigner_cli.config.keys import keys_of, table_in
from wigner_cli.config.models import Config, Layer

KEYS = [
    f"{name}.{key}"
    for name, field in keys_of(Config).items()
    for key in keys_of(table_in(field.annotation))
]
KEYS += [f"device.layers.{which}.{key}" for which in ("0", "well") for key in keys_of(Layer)]
KEYS += list(keys_of(Config))
WORDS = [
    "fixed",
    "packet",
    "contact",
    "sine",
    "table",
    "ramp",
    "harmonic",
    "chebyshev",
    "both",
    "AlAs",
    "3 nm",
    "",
]
SCALARS = st.one_of(
    st.sampled_from(WORDS).map(json.dumps),
    st.sampled_from(
        [
            "true",
            "false",
            "nan",
            "inf",
            "1979-05-27",
            "0",
            "1",
            "-1",
            "17",
            "0.02",
            "1e18",
            "9" * 400,
        ]
    ),
    st.floats(-50, 50).map(repr),
    st.text(max_size=8).map(json.dumps),
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | st.tuples(st.sampled_from(KEYS), inner).map(
            lambda pair: f"{{{pair[0].split('.')[-1]} = {pair[1]}}}"
        )
    ),
    max_leaves=4,
)


@settings(max_examples=200)
@given(st.lists(st.tuples(st.sampled_from(KEYS), VALUES), min_size=1, max_size=2))
def test_any_value_of_any_key(pairs):
    result = call("check", RTD, *(f"--set={key}={value}" for key, value in pairs), status=(0, 2))
    assert "Grid:" in result.stdout if result.exit_code == 0 else "rtd.toml" in result.stderr


@pytest.mark.long
@settings(max_examples=80)
@given(st.integers(0, 700), st.integers(0, 30), st.binary(max_size=6))
def test_any_damage_to_the_file(position, length, inserted):
    data, path = RTD.read_bytes(), write("")
    path.write_bytes(data[:position] + inserted + data[position + length :])
    result = call("check", path, status=(0, 2))
    assert "Grid:" in result.stdout if result.exit_code == 0 else "device.toml" in result.stderr


LAYERS = st.builds(
    "{{thickness = {}, band_offset = {}, effective_mass = {}, doping = {}}}".format,
    st.floats(0.05, 12),
    st.floats(-0.2, 0.6),
    st.sampled_from([0.04, 0.04, 0.06]),
    st.sampled_from([1e16, 1e17, 2e18]),
)
EXTRAS = [
    "",
    "[electrostatics]\nmodel = 'fixed'",
    "[scattering]\nrelaxation_time = 20\ntarget = 'local'",
    "[circuit]\nresistance = 5\ninductance = 1e-13",
]


@settings(max_examples=25)
@given(
    st.lists(LAYERS, min_size=1, max_size=5),
    st.floats(20, 400),
    st.floats(-0.5, 0.5),
    st.sampled_from(EXTRAS),
)
def test_any_plausible_device_runs(layers, temperature, bias, extra):
    config = write(
        f"[device]\narea = 1\npermittivity = 12\ntemperature = {temperature}\n"
        f"layers = [{', '.join(layers)}]\n"
        f"[bias]\nvoltage = {bias}\n[time]\nduration = 3\n"
        f"[grid]\naccuracy = 'draft'\nnk = 32\n{extra}"
    )
    result = call("run", config, "--force", status=(0, 2))
    assert (
        summary("device.h5")["status"] == "completed"
        if result.exit_code == 0
        else "adds up" in result.stderr
    )
