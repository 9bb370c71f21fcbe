"""`buddyline doctor`."""


def command() -> None:
    """Check the settings, servers and services, and name the cure of each fault."""
    from buddyline.cli._output import printable
    from buddyline.errors import BuddylineError
    from buddyline.settings import load_settings
    from buddyline.upkeep.doctor import examine

    faults = []
    for name, finding in examine(load_settings()):
        words = f"{finding.text} {finding.cure}".strip()
        print(printable(f"{finding.level:8}{name:10}{words}").rstrip(), flush=True)
        if finding.level == "fault":
            faults.append(words)
    if faults:
        raise BuddylineError(f"Faults found: {len(faults)}. Begin with this one: {faults[0]}")
