"""The library's messages advise Python calls. On the command line they must name options."""

from ode.support.messages import INHERITANCE, SCHEDULE, Api, Argument, Message

OPTIONS: dict[object, str] = {
    INHERITANCE: "--variant inheritance --set epsilon=0.002",
    SCHEDULE: "--ramp, --steps or --schedule",
    Argument("records", False): "--engine counts; with ages, name no engine",
    Argument("ages", ""): "--life-table",
    Argument("rates", ""): "the variant's rates table",
}
COMMANDS = {"fixation": "fixation", "switching": "switching", "invasion": "invasion"}
COMMANDS |= {f"predict_{name}": name for name in COMMANDS} | {"balance_curve": "balance"}
OPTIONS |= {Api(f"compare.{name}"): f"`mateguard {x}`" for name, x in COMMANDS.items()}


def in_options(message: object) -> str:
    return "".join(map(_worded, Message(message).parts))


def _worded(part: object) -> str:
    if isinstance(part, Argument):
        flag = f"--{part.name.replace('_', '-')}"
        value = " ".join(map(str, part.value)) if isinstance(part.value, tuple) else part.value
        return OPTIONS.get(part, f"{flag} {value}" if value else flag)
    return OPTIONS.get(part, f"Python's {part}") if isinstance(part, Api) else str(part)
