"""Getting the kernels ready, which on a first run takes long enough to need a word."""

from osmc.cli import console


def load_kernels() -> None:
    from osmc.inference.kernels import warm_up

    warm_up(lambda: console.note("Compiling the kernels for this CPU. This happens once."))
