"""A built-in case as a pandapower network: the outside judge of the power flow and the OPF."""

import pandapower as pp

from scenarios.schema import Case


def pandapower_net(case: Case, load: float, renewable: float) -> pp.pandapowerNet:
    """DG 1 is the external grid and the others are generators, each behind its coupling impedance."""
    network = case.network
    net = pp.create_empty_network(sn_mva=1, f_hz=case.frequency_hz)
    kv = network.bus[0].kv or 1.0

    def connect(start: int, end: int, impedance_pu: complex, base_mva: float) -> None:
        ohm = impedance_pu * kv**2 / base_mva
        pp.create_line_from_parameters(net, start, end, 1, ohm.real, ohm.imag, c_nf_per_km=0, max_i_ka=10)

    for bus in network.bus:
        pp.create_bus(net, kv, index=bus.id, min_vm_pu=network.v_min_pu, max_vm_pu=network.v_max_pu)
        scale = load * network.load_scale / 1000
        pp.create_load(net, bus.id, bus.load_kw * scale, bus.load_kvar * scale, controllable=False)
    for line in network.line:
        if line.in_service:
            connect(line.from_bus, line.to_bus, complex(line.r_pu, line.x_pu), network.base_mva)
    for unit in case.renewable:
        power = renewable * unit.rated_kw / 1000
        pp.create_sgen(net, unit.bus, power, power * unit.q_ratio, controllable=False)
    for number, dg in enumerate(case.dg):
        source = dg.bus
        if dg.coupled:
            source = pp.create_bus(net, kv, min_vm_pu=0.5, max_vm_pu=1.5)
            connect(source, dg.bus, complex(dg.coupling_r_pu, dg.coupling_x_pu), dg.droop_base_kva / 1000)
        limits = {
            "min_p_mw": dg.p_min_kw / 1000,
            "max_p_mw": dg.p_max_kw / 1000,
            "min_q_mvar": dg.q_min_kvar / 1000,
            "max_q_mvar": dg.q_max_kvar / 1000,
            "controllable": True,
        }
        kind = "gen" if number else "ext_grid"
        element = (
            pp.create_gen(net, source, 0, **limits) if number else pp.create_ext_grid(net, source, **limits)
        )
        a2, a1, a0 = dg.cost
        pp.create_poly_cost(net, element, kind, cp2_eur_per_mw2=a2 * 1e6, cp1_eur_per_mw=a1 * 1e3, cp0_eur=a0)
    return net
