"""Measures of how near an estimate is to its reference."""

from fresco_bench.hookspecs import Register, hookimpl
from fresco_plugins.metrics.distortion import DS, DLambda, Hqnr, Qnr
from fresco_plugins.metrics.fidelity import Ergas, PaperErgas, Psnr, Rmse, Sam, Ssim
from fresco_plugins.metrics.perceptual import Fid, Lpips
from fresco_plugins.metrics.quality_index import Q2n, Uiqi


@hookimpl
def register_metrics(register: Register) -> None:
    for metric in (Psnr, Ssim, Ergas, PaperErgas, Sam, Rmse, Uiqi, Q2n, Lpips, Fid, DLambda, DS, Qnr, Hqnr):
        register(metric)
