"""A model whose sweeps have a closed form, and host functions that watch or harm a worker.

The functions are closures, which pickle by value: workers need not import the tests.
"""

import os
import signal

# Selling earns `price` once and then a period's wait, so it pays where price / 2 > 1.
STALL = """
model "Stall"
param price = 3
param size = 1
state stock in 0..size
initial stock = 1
action rent when stock > 0 { reward 1 }
action sell when stock > 0 { reward price  stock' = 0 }
action restock when stock == 0 { stock' = 1 }
report empty = stock == 0
"""
HOOKED = STALL.replace("reward price", "reward hook(price)")


def gain(price):
    return max(1, price / 2)


def logging_hook(folder, fatal=(), spared=()):
    """Leave a file `<price>-<pid>` for each try. Die at a `fatal` price unless it is `spared`.

    `spared` is a path whose existence does so.
    """

    def hook(price):
        tried = int(price.flat[0] if hasattr(price, "flat") else price)
        (folder / f"{tried}-{os.getpid()}").touch()
        if tried in fatal and not (spared and spared.exists()):
            os.kill(os.getpid(), signal.SIGKILL)
        return price

    folder.mkdir(exist_ok=True)
    return {"hook": hook}


def tries(folder):
    """Return the price and the process of each try that `logging_hook` saw."""
    return sorted(tuple(map(int, path.name.split("-"))) for path in folder.iterdir())
