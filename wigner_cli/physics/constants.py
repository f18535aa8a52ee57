"""Constants in the working units: nm, fs, eV, and masses in m₀."""

HBAR = 0.6582119569  # eV fs
KINETIC = 0.0380998212  # ħ²/2m₀, eV nm²
VELOCITY = 2 * KINETIC / HBAR  # ħ/m₀, nm²/fs
BOLTZMANN = 8.617333262e-5  # eV/K
COULOMB = 18.09512818  # q²/ε₀, eV nm

USUAL_MASS = 0.067  # of GaAs, for which sizes in nm are stated

PER_CM3 = 1e21  # one electron per nm³, in cm⁻³
PER_CM2 = 1e14  # one electron per nm², in cm⁻²
AMPS_PER_CM2 = 1.602176634e10  # one electron per nm² and fs, in A/cm²
GHZ = 1e6  # one cycle per fs, in GHz
CM2_PER_UM2 = 1e-8
FARADS_PER_CM2 = AMPS_PER_CM2 * 1e-15
"""In one electron per nm² and V."""
