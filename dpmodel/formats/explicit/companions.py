"""The files that go with a `.tra`, which are known by their names alone."""

import re
from dataclasses import dataclass
from pathlib import Path

# PRISM numbers its reward files, m2.srew; Storm's users name theirs, m.time.state.rew.
_REWARD_ENDING = re.compile(r"(\d*|\.[^.]+)\.(srew|trew|state\.rew|trans\.rew)")


@dataclass(frozen=True)
class RewardFile:
    """A file of rewards. `tag` is the number or the name between the stem and the extension."""

    path: Path
    tag: str
    for_states: bool


def reward_files(tra: Path) -> list[RewardFile]:
    """Return the reward files of a `.tra`, in order. `m1.srew` is not `m`'s if `m1.tra` exists."""
    try:
        neighbours = {path.name for path in tra.parent.iterdir()}
    except FileNotFoundError:
        return []
    found = []
    for name in neighbours:
        if name.startswith(tra.stem) and (ending := _REWARD_ENDING.fullmatch(name, len(tra.stem))):
            tag, extension = ending.groups()
            rivals = {f"{tra.stem}{tag[: k + 1]}.tra" for k in range(len(tag))}
            if not rivals & neighbours:
                found.append(RewardFile(tra.with_name(name), tag.lstrip("."), extension[0] == "s"))
    return sorted(found, key=lambda file: (len(file.tag) * file.tag.isdigit(), file.tag, file.path))
