"""Channel models by name."""

from importlib import import_module

from linksim.channels.contract import Channel

MODELS = {
    "gaussian": "independent:Gaussian",
    "rayleigh": "independent:Rayleigh",
    "awgn": "independent:AWGN",
    "rician": "correlated:Rician",
    "kronecker": "correlated:Kronecker",
    "file": "file:FileChannel",
    "tdl": "tr38901.models:TDL",
    "cdl": "tr38901.models:CDL",
    "umi": "tr38901.models:UMi",
    "uma": "tr38901.models:UMa",
    "rma": "tr38901.models:RMa",
    "raytraced": "raytracing.model:RayTraced",
}


def model_class(name: str) -> type[Channel]:
    module, _, attribute = MODELS[name].partition(":")
    found: type[Channel] = getattr(import_module(f"{__name__}.{module}"), attribute)
    return found
