"""What other tools call the things that we have, so that an error can point to ours."""

import re

PMD, PANDAPOWER = "PowerModelsDistribution", "pandapower"
# By tool: our name, and theirs for it. Their formulations are given without "PowerModel".
NAMES = {
    PMD: {
        "ac-d-e": "acp acpu acr acru acren ivr ivru ivren ivr_reduced_en",
        "lindist3flow": "lpubf_diag lpubf lindist3flow",
        "taylor": "fot fotp fotr fotpu fotru",
        "fixed-point": "fbs fbsubf",
        "cone-d-e": "soc socubf socnlpubf socconicubf",
        "sdp-d": "sdp sdpubf sdpubfkclmx",
        "lindistflow": "dcp dcpu nfa nfau",
        "taps": "oltc",
        "shedding": "mld",
        "load": "parse_file",
        "power_flow": "solve_mc_pf compute_mc_pf",
        "solve": "solve_mc_opf solve_mn_mc_opf solve_mc_opf_oltc solve_mc_mld solve_mc_osw",
        "build": "instantiate_mc_model",
        "sources": "voltage_source",
        "generators": "solar",
    },
    PANDAPOWER: {
        "ac-d-e": "ac nr bfsw runpp runpp_3ph runopp",
        "lindistflow": "dc rundcpp rundcopp",
        "power_flow": "runpp runpp_3ph rundcpp run_timeseries",
        "solve": "runopp rundcopp",
        "load": "from_json from_excel",
        "Network": "create_empty_network",
        "sources": "ext_grid",
        "generators": "gen sgen asymmetric_sgen",
        "loads": "asymmetric_load",
        "transformers": "trafo trafo3w",
        "capacitors": "shunt",
        "v_min": "min_vm_pu",
        "v_max": "max_vm_pu",
        "local_controls": "run_control",
    },
}


def translation(name: str, choices: set[str]) -> str:
    """The end of a message, if another tool has this name for one of some choices."""
    wanted = _plain(name).removesuffix("powermodel")
    for tool, names in NAMES.items():
        for ours, theirs in names.items():
            if ours in choices and wanted in map(_plain, theirs.split()):
                return f"; that is {tool}'s name, and our nearest is {ours!r}"
    return ""


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())
