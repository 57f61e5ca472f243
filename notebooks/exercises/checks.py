"""Self-checks for the exercises. Each prints that an answer is right, or raises NotYet with a hint.

The expected values come from solving small networks with the library. A check that takes a function
calls it on other data than the notebook's, so that only a general answer passes.
"""

import numpy as np
from feeder import BALANCED, BASE_KVA, BASE_OHM, KV, LOAD_KVA, Z_OHM, coupled, magnitudes, three_bus

import pyomo_dist as pdist

Z = np.array([0.02 + 0.05j, 0.04 + 0.03j])  # per unit, as are S and S_ABC
S = np.array([0.3 + 0.2j, 0.5 + 0.1j])
S_ABC = np.array([[0.4 + 0.1j, 0.1 + 0.05j, 0.2 + 0.15j], [0.1 + 0.05j, 0.3 + 0.2j, 0.05 + 0j]])
Z_ABC = np.array([coupled(z) for z in Z])
LIGHT_KVA = 0.3 * LOAD_KVA
FACTORS = {
    -1: "The sign is reversed.",
    2: "It is twice too large.",
    1 / 2: "A factor 2 is missing.",
    3: "It is 3 times too large: check one phase against three, and line to line against ground.",
    1
    / 3: "It is 3 times too small: check one phase against three, and line to line against ground.",
    3**0.5: "It is sqrt(3) times too large: check line to line against line to ground.",
    3**-0.5: "It is sqrt(3) times too small: check line to line against line to ground.",
    100: "It is 100 times too large: is it in percent?",
    1 / 100: "It is 100 times too small: should it be in percent?",
    1000: "It is 1000 times too large: check the units.",
    1 / 1000: "It is 1000 times too small: check the units.",
    3000: "It is 3000 times too large: check the units, and one phase against three.",
    1 / 3000: "It is 3000 times too small: check the units, and one phase against three.",
}


class NotYet(AssertionError):
    """An answer is missing or wrong."""

    def _render_traceback_(self):
        """A notebook shows the hint alone."""
        return [f"Not yet. {self}"]


def numbers(what, answer, shape=()):
    """An answer as an array, if it is finite numbers of the right shape."""
    if answer is ...:
        raise NotYet(f"{what}: replace the ... with your own code.")
    if answer is None:
        raise NotYet(f"{what} is None. Is a return missing?")
    try:
        values = np.asarray(answer, complex)
    except (TypeError, ValueError):
        raise NotYet(f"{what} should be numbers, not {answer!r}.") from None
    if values.shape != shape:
        wanted = f"an array of shape {shape}" if shape else "one number"
        raise NotYet(f"{what} should be {wanted}, but has shape {values.shape}.")
    if not np.isfinite(values).all():
        raise NotYet(f"{what} is not finite. Look for a negative square root or a division by 0.")
    return values


def _shown(values):
    return np.array2string(np.real_if_close(np.ravel(values)), precision=5).strip("[]")


def compare(what, answer, truth, slips=(), *, about=0, tolerance=1e-4):
    """Accept an answer, or name the slip that explains it.

    Args:
        slips: (wrong value, hint) pairs. They are tried before the usual factors.
        about: the value from which differences are measured, such as 1 for a voltage in per unit.
    """
    truth = np.asarray(truth)
    values = numbers(what, answer, truth.shape)

    def matches(expected):
        return abs(values - expected).max() <= tolerance * np.max(abs(expected - about)) + 1e-12

    if matches(truth):
        print(f"{what}: correct.")
        return
    slips = list(slips)
    if np.iscomplexobj(truth):
        slips += [
            (truth.conj(), "It is the complex conjugate of the answer."),
            (truth.real, "The imaginary part is missing."),
        ]
    elif abs(values.imag).max() > 1e-9:
        raise NotYet(f"{what} should be real. Take a real part or a magnitude.")
    lead = f"Look at its difference from {about:g}. " if about else ""
    slips += [(about + k * (truth - about), lead + hint) for k, hint in FACTORS.items()]
    for wrong, hint in slips:
        if matches(wrong):
            raise NotYet(f"{what}: {hint}")
    raise NotYet(f"{what} gave {_shown(values)}, where {_shown(truth)} was expected.")


def _flow(formulation, z, s, source_pu=1.0):
    """A power flow of the three buses, from per-unit data."""
    return pdist.power_flow(three_bus(BASE_OHM * z, BASE_KVA * s, source_pu), formulation)


def _sent(result):
    """The per-unit power into each line: lines by phases."""
    flows = result.flows.query("end == 1")
    return (flows.p_kw + 1j * flows.q_kvar).to_numpy().reshape(2, 3) / BASE_KVA


# 1. LinDistFlow on three buses


def per_unit(function):
    z_ohm, kv, kva = 0.7 + 1.9j, 4.16, 500
    volts = 1000 * kv / 3**0.5
    amperes = 1000 * kva / volts
    truth = z_ohm * amperes / volts
    slips = [
        (truth / 3, "kv is line to line, but kva is for one phase. Use the voltage to ground."),
        (z_ohm * volts / amperes, "Divide by the base impedance; you have multiplied."),
    ]
    compare("per_unit", function(z_ohm, kv, kva), truth, slips)


def line_flows(function):
    truth = _sent(_flow("lindistflow", Z, S))[:, 0]
    slips = [
        (S, "Line 1 carries the load at end as well as the load at mid."),
        (S.cumsum(), "Sum the loads downstream of each line, not those upstream."),
        (truth[::-1], "The order is reversed: line 1 comes first."),
    ]
    compare("line_flows", function(S.copy()), truth, slips)


def lindistflow(function):
    source = 1.03

    def solved(z=Z, s=S, source=source):
        return magnitudes(_flow("lindistflow", z, s, source))[:, 0]

    truth = solved()
    drop = source**2 - truth**2
    slips = [
        (truth**2, "These are squared voltages. Take the square root."),
        (solved(z=Z / 2), "The drop in squared voltage lacks its factor 2."),
        (solved(s=-S), "The voltage rises towards the loads. Check the sign of the drop."),
        (solved(s=S.conj()), "You have r P - x Q. Is a conjugate missing?"),
        (solved(s=S.real), "The term x Q is missing."),
        (solved(z=1j * Z.conj()), "r and x are swapped: r goes with P, and x with Q."),
        (solved(s=np.array([S[0] - S[1], S[1]])), "Use the lines' flows, not the buses' loads."),
        (np.sqrt(source - drop), "Start from the square of the source's voltage."),
        (np.sqrt(1 - drop), "The source is not always at 1 pu. Use v_source."),
        (np.sqrt(source**2 - np.diff(drop, prepend=0)), "The drops add up along the feeder."),
        (source - drop / 2, "This is linear in |V|. LinDistFlow is linear in |V| squared."),
    ]
    compare("lindistflow", function(Z.copy(), S.copy(), source), truth, slips, about=source)


def error_order(answer):
    errors = [_flow("lindistflow", Z, k * S).check.max_vm_error_pu for k in (0.1, 0.2)]
    truth = round(np.log2(errors[1] / errors[0]))
    order = numbers("order", answer).real
    if abs(order - 2**truth) < 0.5:
        raise NotYet("order: that is the factor for twice the load. Give the exponent.")
    if abs(order - truth) > 0.25:
        raise NotYet(f"order: not {order:.3g}. Read the slope of log(error) against log(load).")
    print("order: correct.")


# 2. Mutual coupling


def rising_phase(answer):
    if answer is ...:
        raise NotYet("rising_phase: replace the ... with your own code.")
    if not isinstance(answer, str) or answer.lower() not in ("a", "b", "c"):
        raise NotYet("rising_phase should be 'a', 'b' or 'c'.")
    loaded = three_bus([coupled(z) for z in Z_OHM], [0, [400, 0, 0]])
    end = magnitudes(pdist.power_flow(loaded))[1]
    if answer.lower() != "abc"[end.argmax()]:
        raise NotYet(
            f"rising_phase: phase {answer} falls. Draw the induced drop j x I_a, and see which "
            "phase's voltage it points against."
        )
    print("rising_phase: correct.")


def coupled_drop(function):
    def solved(z=Z_ABC, s=S_ABC[0]):
        return 1 - magnitudes(_flow("lindist3flow", z, np.array([s, 0 * s])))[0] ** 2

    swapped = [0, 2, 1]
    turned = S_ABC[0] * BALANCED
    slips = [
        (solved(z=Z_ABC * np.eye(3)), "Only the self impedances count in it. Add the mutual ones."),
        (solved(s=S_ABC[0][swapped])[swapped], "The rotation is backwards: it is U_p / U_q."),
        (2 * (Z_ABC[0].conj() @ S_ABC[0]).real, "The mutual terms lack their rotation U_p / U_q."),
        (2 * (BALANCED * (Z_ABC[0] @ (S_ABC[0] / BALANCED))).real, "Z lacks its conjugate."),
        (2 * (Z_ABC[0].conj() @ turned).real, "Rotate by the ratio U_p / U_q, not by U_q alone."),
    ]
    compare("coupled_drop", function(Z_ABC[0].copy(), S_ABC[0].copy()), solved(), slips)


def lindist3flow(function):
    def solved(z=Z_ABC, s=S_ABC):
        return magnitudes(_flow("lindist3flow", z, s))

    truth = solved()
    own_loads = np.array([S_ABC[0] - S_ABC[1], S_ABC[1]])
    slips = [
        (truth**2, "These are squared voltages. Take the square root."),
        (solved(s=-S_ABC), "The drops are added. Subtract them."),
        (solved(s=own_loads), "Use the lines' flows, not the buses' loads."),
        (solved(z=Z_ABC * np.eye(3)), "The mutual impedances are missing."),
        (np.sqrt(1 + np.diff(truth**2, axis=0, prepend=1)), "The drops add up along the feeder."),
    ]
    compare("lindist3flow", function(Z_ABC.copy(), S_ABC.copy()), truth, slips, about=1)


def balanced_impedance(function):
    own, mutual = Z_ABC[0, 0, :2]
    truth = (Z_ABC[0] @ BALANCED)[0] / BALANCED[0]
    slips = [
        (own, "The other two phases' currents induce a voltage even when they are balanced."),
        (own + 2 * mutual, "That is for three equal currents in phase: the zero sequence."),
        (own + mutual, "I_b + I_c is minus I_a."),
        (own - 2 * mutual, "I_b + I_c is minus I_a, once."),
    ]
    compare("balanced_impedance", function(own, mutual), truth, slips)


# 3. Delta and voltage-dependent loads


def delta_to_wye(function):
    legs = S_ABC[0]

    def solved(legs):
        rows = [
            {"name": pair, "phases": pair, "p_kw": s.real, "q_kvar": s.imag}
            for pair, s in zip(("ab", "bc", "ca"), BASE_KVA * legs)
        ]
        net = three_bus(load_kva=[0, 0]).add("loads", rows, bus="end", connection="delta")
        return _sent(pdist.power_flow(net, "lindist3flow"))[1]

    truth = solved(legs)
    slips = [
        (legs, "Each leg draws on two phases, not only on its first."),
        (
            (legs + np.roll(legs, 1)) / 2,
            "The two shares are not halves: each is turned 30 degrees.",
        ),
        (solved(legs.conj()).conj(), "The shares are turned the wrong way. Phase b lags phase a."),
        (np.roll(truth, 1), "The phases are shifted by one. The legs are ab, bc and ca."),
        (np.roll(truth, -1), "The phases are shifted by one. The legs are ab, bc and ca."),
    ]
    compare("delta_to_wye", function(legs.copy()), truth, slips)


def linear_load(function):
    p0, exponent, w = 300.0, 1.4, 0.9
    stiff = three_bus(load_kva=[0, 0], source_pu=w**0.5).add(
        "loads", name="test", bus="sub", kv=KV, p_kw=p0
    )
    result = pdist.power_flow(pdist.transforms.exponential_loads(stiff, exponent), "lp-d-e")
    truth = result.import_kw
    slips = [
        (result.exact.import_kw, "That is the exact law. Give its tangent at w = 1."),
        (2 * truth - p0, "The slope is twice too large: w is |V| squared, so |V|^n is w^(n/2)."),
        (p0 * (1 + exponent * (w**0.5 - 1)), "That is the tangent in |V|. Give the one in w."),
        (truth - p0, "That is only the change. Add p0."),
    ]
    compare("linear_load", function(p0, exponent, w), truth, slips, about=p0)


def saving_pct(function):
    def solved(formulation, column="import_kw"):
        high, low = (
            pdist.power_flow(
                pdist.transforms.exponential_loads(three_bus(source_pu=source), 1.4), formulation
            ).totals[column][0]
            for source in (1.05, 1.02)
        )
        return 100 * (high - low) / high, 100 * (high - low) / low

    truth, over_low = solved("ac-d-e")
    slips = [
        (over_low, "Divide by the import at 1.05 pu, not by that at 1.02."),
        (solved("ac-d-e", "load_kw")[0], "That is the saving in load. The import has losses too."),
        (solved("lp-d-e")[0], "That is a linear model's saving. Use the exact power flow."),
    ]
    compare("saving_pct", function(1.4), truth, slips)


# 4. When a linear optimum breaks a limit


def _supported(formulation, v_min=0.95):
    net = three_bus().add("generators", name="inverter", bus="end", q_max_kvar=3000)
    return pdist.solve(net, formulation, "effort", v_min=v_min)


def support_kvar(answer):
    truth = _supported("lindistflow").dispatch.q_kvar.sum()
    x = Z_OHM.imag
    slips = [
        (-truth, "The inverter must produce reactive power, which counts as positive."),
        (truth / 3, "That is for one phase. Give the total of the three."),
        (truth * x.sum() / x[1], "The reactive power relieves both lines, not only line 2."),
        (truth * x.sum() / Z_OHM.real.sum(), "Reactive power acts through x, not through r."),
        (_supported("ac-d-e").dispatch.q_kvar.sum(), "That is the exact answer. Use LinDistFlow."),
    ]
    compare("support_kvar", answer, truth, slips, tolerance=1e-3)


def real_voltage(answer):
    truth = magnitudes(_supported("lindistflow").exact)[1, 0]
    unaided = magnitudes(pdist.power_flow(three_bus()))[1, 0]
    slips = [
        (0.95, "That is what LinDistFlow promises. Solve the exact power flow."),
        (unaided, "That is the voltage with no support. Give the inverter its q_kvar."),
        (truth**2, "That is the squared voltage."),
        (magnitudes(_supported("lindistflow").exact)[0, 0], "That is bus mid. Give bus end."),
    ]
    compare("real_voltage", answer, truth, slips, about=1, tolerance=2e-3)


def margin_pu(answer):
    margin = float(numbers("margin_pu", answer).real)
    if margin < 0:
        raise NotYet("margin_pu: a margin raises the lower limit, so it is positive.")
    if margin > 0.03:
        raise NotYet("margin_pu is far too large. Give only what is added to 0.95, in per unit.")
    spare = magnitudes(_supported("lindistflow", 0.95 + margin).exact).min() - 0.95
    if spare < -1e-6:
        raise NotYet(f"margin_pu is too small: the exact voltage is still {-spare:.1e} pu short.")
    if spare > 1e-4:
        raise NotYet(f"margin_pu is safe but wasteful: {spare:.1e} pu is left over.")
    print("margin_pu: correct.")


# 5. Prices and hosting capacity


def _with_pv(load_kva=LIGHT_KVA, **ratings):
    return three_bus(load_kva=load_kva).add("generators", name="pv", bus="end", **ratings)


def hosting_kw(function):
    def solved(pf, load_kva=LIGHT_KVA, formulation="lindistflow"):
        net = _with_pv(load_kva, p_max_kw=1000, pf_min=pf)
        return pdist.solve(net, formulation, "hosting-capacity").objective

    unity, truth = solved(1), solved(0.98)
    slips = [
        (unity / 3, "That is for one phase. Give the total of the three."),
        (solved(1, [0, 0]), "The loads are missing. Their drop leaves more room for PV."),
        (solved(1, LOAD_KVA), "Use the light load."),
        (solved(1, formulation="ac-d-e"), "That is the exact answer. Use LinDistFlow."),
    ]
    compare("hosting_kw(1)", function(1.0), unity, slips, tolerance=1e-3)
    slips = [
        (unity, "The power factor has no effect in it."),
        (1 / (2 / unity - 1 / truth), "The plant produces reactive power. It should absorb it."),
    ]
    compare("hosting_kw(0.98)", function(0.98), truth, slips, tolerance=1e-3)


def _price(net, formulation, bus):
    prices = pdist.solve(net, formulation, "cost").prices
    return prices.per_kwh[prices.bus == bus].mean()


def price_at(function):
    net = three_bus(source_pu=1.04)
    truth = _price(net, "ac-d-e", "end")
    slips = [
        (_price(net, "ac-d-e", "sub"), "That is the source's price. Use ac-d-e, and load the bus."),
        (_price(net, "ac-d-e", "mid"), "That is the price at mid. Put the load on the given bus."),
    ]
    compare("price_at", function(net, "end"), truth, slips, tolerance=2e-3)


def mid_price(answer):
    net = _with_pv(p_max_kw=4000)
    source, truth = (_price(net, "lindistflow", bus) for bus in ("sub", "mid"))
    slips = [
        (source, "Load at mid lowers the voltage at end, so the plant can supply a part of it."),
        (source - truth, "That is the worth of the plant's part. The grid supplies the rest."),
        (source * Z_OHM.imag[1] / Z_OHM.imag.sum(), "Real power acts through r, not through x."),
    ]
    compare("mid_price", answer, truth, slips, tolerance=5e-3)
