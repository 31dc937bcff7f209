"""What the extra processes do when a launcher such as torchrun runs a training command several times over."""

import os


def assist_unless_first(kind: str) -> None:
    """Returns in the first process only. The others help to train its networks, if it has any, and exit."""
    if "LOCAL_WORLD_SIZE" not in os.environ or os.environ.get("RANK", "0") == "0":
        return
    if kind == "cnn":
        from plumelens.training.cnn import assist

        assist()
    raise SystemExit(0)
