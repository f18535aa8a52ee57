"""People's tables: growth sheets, measured curves and waveforms.

Every row, column and word is either used, or named as left out. What could change a number and is
not understood is refused.
"""
