"""The models that users have trained: personal names, putting them to use, and rolling back.

A wearer's version of MODEL is the folder `personal.MODEL.WEARER` among the own models, and the
registry names it for the stages. A version that was rolled back stays as `VERSION.withdrawn`.
"""

from pathlib import Path

from buddyline.errors import BuddylineError
from buddyline.inference.folders import find_versions, model_names
from buddyline.settings import Settings
from buddyline.store.records import check_id
from buddyline.store.registry import Registry

_WITHDRAWN = ".withdrawn"


def personal_name(model: str, wearer_id: str) -> str:
    """The name under which a wearer's own version of a model is stored and served."""
    return f"personal.{model}.{check_id('wearer', wearer_id)}"


def personal_models(folder: Path, wearer_id: str, *, withdrawn: bool = False) -> dict[str, str]:
    """A wearer's personal names by model. `withdrawn` adds those with no version left in use."""
    parts = {name: name.split(".", 2) for name in model_names([folder])}
    return {
        part[1]: name
        for name, part in parts.items()
        if part[0] == "personal" and part[2:] == [wearer_id]
        if withdrawn or find_versions([folder], name)
    }


def after_withdrawn(version_folder: Path) -> Path:
    """That NAME/VERSION, or a higher one: a number in old results must keep its meaning."""
    numbers = [path.stem for path in version_folder.parent.glob(f"*{_WITHDRAWN}")]
    free = [int(number) + 1 for number in numbers if number.isdecimal()]
    return version_folder.with_name(str(max([int(version_folder.name), *free])))


def use_personal_models(settings: Settings, wearer_id: str) -> dict[str, str]:
    """Name all of a wearer's personal models in the registry. Their next frames carry the names."""
    found = personal_models(settings.own_models, wearer_id)
    if not found:
        raise BuddylineError(
            f"{wearer_id} has no personal model in {settings.own_models}. "
            f"Train one with `buddyline train stress --data DIR --wearer {wearer_id}`."
        )
    Registry(settings).update_wearer(wearer_id, lambda wearer: wearer.models.update(found))
    return found


def withdraw(folder: Path, name: str) -> int:
    """Take the newest own version out of use, and give its number. The one before it serves."""
    versions = find_versions([folder], name)
    if not versions:
        raise BuddylineError(
            f"{folder} has no version of {name} to roll back. See `buddyline model list`."
        )
    newest = versions[0]
    aside = newest.path.with_name(f"{newest.number}{_WITHDRAWN}")
    while aside.exists():  # The number was used again, with --model-version.
        aside = aside.with_name(f"{aside.stem}-again{_WITHDRAWN}")
    newest.path.rename(aside)
    return newest.number


def forget_personal_model(settings: Settings, model: str, wearer_id: str) -> None:
    """Let the registry stop naming a wearer's personal version of a model."""
    Registry(settings).update_wearer(wearer_id, lambda wearer: wearer.models.pop(model, None))
