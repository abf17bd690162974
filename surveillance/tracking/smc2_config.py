"""The inference settings for one stream, with the defaults that depend on the stream."""

from dataclasses import replace

from osmc.inference.smc2.state import SMC2Config
from osmc.schemas.tracking import InferenceSettings
from osmc.surveillance.tracking.timeline import Timeline

WINDOW, WEEKS_WINDOW = 20, 8
"""A move's cost and noise grow with its transitions, so it spans fewer dates if they are long."""
N_X_GROWTH = 4
SMOOTHED_DAYS = 21
RESTART_GAIN = 15.0
"""For a model whose fresh states start from the counts, and so are a fair rival to the old ones."""


def smc2_config(settings: InferenceSettings, timeline: Timeline) -> SMC2Config:
    setup, window, step_days = timeline.setup, settings.window, timeline.setup.step_days
    if window is None:
        window = WINDOW if timeline.shape.period < 7 * step_days else WEEKS_WINDOW
    memory_days = setup.preset.memory_days if settings.memory_days is None else settings.memory_days
    config = SMC2Config(
        n_theta=settings.n_theta,
        n_x=settings.n_x,
        max_n_x=settings.max_n_x or N_X_GROWTH * settings.n_x,
        window=window or None,
        anchor=settings.anchor,
        memory=memory_days / step_days or None,
        n_moves=settings.n_moves,
        resample_threshold=settings.resample_threshold,
        proposal="independent" if settings.proposal_scale is None else "random_walk",
        proposal_scale=settings.proposal_scale,
        lags=1 - (-SMOOTHED_DAYS // step_days),
        # More particles are needed for the noise of a window's steps, and not for where it starts.
        anchor_n_x=settings.n_x,
    )
    return replace(config, restart_gain=RESTART_GAIN) if setup.starts_anywhere else config
