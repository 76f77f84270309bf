"""Measures of how near an estimate is to its reference."""

from fresco_bench.hookspecs import Register, hookimpl
from fresco_plugins.metrics.fidelity import Ergas, PaperErgas, Psnr, Sam, Ssim
from fresco_plugins.metrics.perceptual import Fid, Lpips


@hookimpl
def register_metrics(register: Register) -> None:
    for metric in (Psnr, Ssim, Ergas, PaperErgas, Sam, Lpips, Fid):
        register(metric)
