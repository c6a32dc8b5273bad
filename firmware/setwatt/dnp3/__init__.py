"""A DNP3 outstation (IEEE 1815, Level 2): bytes in, bytes out, with time as an argument.

From the wire inwards: `frames`, `link`, `transport`, then `outstation`, which hands each request
to `reads`, `controls` or `timekeeping`. `session` joins the layers for one master.

MicroPython puts a call's frame on the heap unless it is small, so what every request passes through
is kept to short functions with few locals. `make bench ONLY=dnp3` counts the bytes.
"""
