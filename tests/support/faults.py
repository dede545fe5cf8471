"""Small networks with short-circuit data."""

import numpy as np

from cimems import NetworkBuilder, cim
from cimems.core import ShortCircuit

ROOT_3 = np.sqrt(3)
# The feeder of `fed`: 1.1·110 kV/(√3·20 kA), with R/X = 0.1, Z0/Z1 = 2 and R0/X0 = 0.2.
Z_FEEDER = 1.1 * 110 / (ROOT_3 * 20) * (0.1 + 1j) / np.sqrt(1.01)
Z0_FEEDER = 2 * abs(Z_FEEDER) * (0.2 + 1j) / np.sqrt(1.04)


def fed(**nominal_kv):
    """A builder with a feeder on the 110 kV node `grid`, and these further nodes."""
    builder = NetworkBuilder()
    for name, kv in {"grid": 110, **nominal_kv}.items():
        builder.node(name, kv)
    feeder = cim.ExternalNetworkInjection(id="feeder", p_mw=0, q_mvar=0, max_fault_a=20_000, min_fault_a=8_000)
    builder.connect(feeder, "grid")
    change(feeder, max_r_to_x=0.1, max_z0_to_z1=2, max_r0_to_x0=0.2, min_r_to_x=0.2, min_z0_to_z1=3, min_r0_to_x0=0.2)
    return builder


def change(item, **values):
    for name, value in values.items():
        setattr(item, name, value)
    return item


def add_line(builder, id, first, second, z_ohm, z0_ohm=None):
    line = builder.line(id, first, second, r_ohm=z_ohm.real, x_ohm=z_ohm.imag)
    return line if z0_ohm is None else change(line, r0_ohm=z0_ohm.real, x0_ohm=z0_ohm.imag)


def add_transformer(builder, low, kinds, z_ohm=2 + 40j, z0_ohm=2 + 36j, rated_kv=(115, 21), mva=40):
    """From `grid`. A connection that ends in n is earthed."""
    transformer = builder.transformer("T", "grid", low, r_ohm=z_ohm.real, x_ohm=z_ohm.imag, rated_kv=rated_kv)
    for end, kind in zip(transformer.ends, kinds, strict=True):
        change(end, rated_mva=mva, connection_kind=kind, grounded=kind.endswith("n"))
    change(transformer.ends[0], r0_ohm=z0_ohm.real, x0_ohm=z0_ohm.imag)
    return transformer


def add_machine(builder, node, id="G", **values):
    """50 MVA at 21 kV, so x″d is 1.764 ohm."""
    given = {"rated_mva": 50, "rated_kv": 21, "subtransient_x_pu": 0.2, "rated_power_factor": 0.8, "r_ohm": 0.02}
    return change(builder.generator(id, node), **given | {"earthed": False} | values)


def faults(builder, **options):
    return ShortCircuit(builder.network, **options).execute()


def parallel(*z):
    return 1 / sum(1 / one for one in z)


def three_phase_ka(kv, z_ohm, c=1.1):
    return c * kv / (ROOT_3 * abs(z_ohm))


def to_earth_ka(kv, z1_ohm, z0_ohm, c=1.1):
    return ROOT_3 * c * kv / abs(2 * z1_ohm + z0_ohm)


def kappa(r_to_x):
    return 1.02 + 0.98 * np.exp(-3 * r_to_x)


def random_meshed(count, seed=0):
    """110 kV lines, mostly between near neighbours, with a machine at every tenth node."""
    random, builder = np.random.default_rng(seed), fed(**{f"n{row}": 110 for row in range(1, count)})
    names = ["grid", *(f"n{row}" for row in range(1, count))]
    for row in [*range(1, count), *random.integers(1, count, count // 3)]:
        z_ohm = complex(random.uniform(0.3, 3), random.uniform(2, 12))
        other = names[random.integers(max(row - 30, 0), row)]
        add_line(builder, f"line-{len(builder.network)}", names[row], other, z_ohm, 3 * z_ohm)
    for name in names[10::10]:
        add_machine(builder, name, f"G-{name}", rated_kv=110, r_ohm=1.5)
    return builder
