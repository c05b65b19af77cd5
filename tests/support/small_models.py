"""Short models whose answers can be worked out on paper."""

from pathlib import Path

import dpmodel

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"

# Running a sound machine earns 10, and wears it with chance 1/4. A worn one earns 2, or is mended
# for 6. Mending gives shares of time 4/5 and 1/5, so a gain of 6.8; never mending gives 2.
MACHINE = """
model "Machine"
param fee = 6
param wear = 1/4
state shape in {sound, worn}
action run {
  reward if shape == sound then 10 else 2
  if shape == sound { choose { wear: { shape' = worn } else: { } } }
}
action mend when shape == worn { reward -fee; report mendings = 1; shape' = sound }
report uptime = shape == sound
policy never { run }
"""

# A fair walk from 1 ends at 4, which pays 8 a period, with chance 1/4, and else at 0.
RUIN = """
state x in 0..4
initial x = 1
action play {
  reward if x == 4 then 8 else 0
  if 0 < x < 4 { choose { 1/2: { x' = x + 1 } else: { x' = x - 1 } } }
}
report wealth = x
"""

# Howard's taxicab, whose best gain is 1588/119.
TAXICAB = """
param sixteenths = [[[8, 4, 4], [1, 12, 3], [4, 2, 10]], [[8, 0, 8], [1, 14, 1]],
                    [[4, 4, 8], [2, 12, 2], [12, 1, 3]]]
param fares = [[[10, 4, 8], [8, 2, 4], [4, 6, 4]], [[14, 0, 18], [8, 16, 8]],
               [[10, 2, 8], [6, 4, 2], [4, 0, 8]]]
state town in 0..2
action ply(way in 0..(if town == 1 then 1 else 2)) {
  let row = sixteenths[town][way]
  town' ~ categorical([row[0] / 16, row[1] / 16, row[2] / 16])
  reward fares[town][way][town']
}
"""


def compiled(text, **params):
    return dpmodel.parse(text).compile(params)


def solved(text, *criterion, **options):
    return dpmodel.solve(compiled(text), *criterion, **options)


def example(name, **params):
    return dpmodel.load(EXAMPLES / f"{name}.dpm", params)
