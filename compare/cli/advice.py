"""The library's messages advise Python calls. On the command line they must name options."""

import re

OPTIONS = {
    r'p\.extend\("(\w+)", (\w+=[\d.]+)\)': r"--variant \1 --set \2",
    r"compare\.(?:predict_)?(fixation|switching|invasion)": r"`mateguard \1`",
    r"compare\.balance_\w+": "`mateguard balance`",
    r"max_events(?: \(--max-events\))?": "--max-events",
    r"records=False": "--engine counts",
    r'\b(engine|method|start)="(\w+)"': r"--\1 \2",
    r"resident=": "--resident",
    r"ode\.invasion_matrix, ": "",
    r"use a schedule": "use --ramp, --steps or --schedule",
    r"use rates=": "put it under rates",
}


def in_options(message: object) -> str:
    text = str(message)
    for call, option in OPTIONS.items():
        text = re.sub(call, option, text)
    return text
