"""`buddyline train` for affect: on public data, on users' own labels, or for one wearer."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from buddyline.errors import BuddylineError
from buddyline.evaluation.labelled import UNLABELLED, load_labelled
from buddyline.evaluation.table import Cell, Table
from buddyline.evaluation.task import Job
from buddyline.inference.folders import find_versions
from buddyline.logs import log
from buddyline.progress import doing
from buddyline.settings import load_settings
from buddyline.stage.service import shipped_model_folders
from buddyline.store.own_models import after_withdrawn, personal_name, use_personal_models

from ..outputs import PAD_SCALES
from .chance import NO_ANSWER, balanced_accuracy, beats_chance
from .examples import MIN_PEOPLE, Examples, collect
from .graph import Model
from .personal import Candidate, try_personal
from .recipes import RECIPES, Recipe, cross_validate

_ANYWAY = "To install yours anyway, add --force."


def train(model: str, job: Job) -> Table | None:
    """Write a new version of a model, unless users' labels show that it is no better."""
    recipe = RECIPES[model]
    if job.wearer:
        return _train_personal(recipe, job, job.wearer)
    if job.user_data is None and recipe.ships:
        examples = recipe.public_examples(job)
        fitted = _fit_to_all(recipe, examples, job.seed)
        fitted.with_origin(examples.fingerprints.tolist()).save(_new_version(job, model))
        return None
    examples = own_examples(recipe, job)
    table, validated, gains = score_on_unseen(recipe, examples, job.seed)
    if not any(validated):
        raise BuddylineError(
            f"The new {model} model does not beat chance on unseen people, so nothing was written. "
            f"{'--force does not change that. ' * job.force}"
            f"Add people and stretches, or train one person's with --wearer.\n\n{table.markdown()}"
        )
    if not (gains or job.force):
        raise BuddylineError(
            f"The new {model} model is no better than the shipped one on these people, so nothing "
            f"was written. Add people, or tune it for one with --wearer. {_ANYWAY}"
            f"\n\n{table.markdown()}"
        )
    fitted = _fit_to_all(recipe, examples, job.seed)
    fitted.replaced(validated=validated).save(_new_version(job, model))
    return table


def _fit_to_all(recipe: Recipe, examples: Examples, seed: int) -> Model:
    with doing("fitting to everyone"):
        return recipe.fit(examples[examples.asked], seed)


def own_examples(recipe: Recipe, job: Job) -> Examples:
    """The windows that users have labelled for this model."""
    if job.user_data is None:
        raise BuddylineError(
            f"This needs your own labelled recordings for {recipe.question.model}. Give --data DIR."
        )
    return collect(load_labelled(job.user_data, job.wearer), recipe.question, job.model_folders)


def score_on_unseen(
    recipe: Recipe, examples: Examples, seed: int
) -> tuple[Table, list[bool], bool]:
    """The scores, which scales beat chance, and whether the recipe beats the shipped model.

    People whom the shipped model has learnt from are left out of that contest, if others remain.
    """
    model = recipe.question.model
    people = len(set(examples.people))
    if people < MIN_PEOPLE:
        raise BuddylineError(
            f"A model for everyone needs labels of {MIN_PEOPLE} people or more, and there are "
            f"{people}. Add people, or train one person's with --wearer."
        )
    shipped = _newest(shipped_model_folders(), model)
    seen = _seen_by(shipped, examples)
    caveat = _caveat(recipe, examples, seen)
    if seen.any():
        log.warning(caveat)  # Now, since the scores are minutes away.
    compared = seen if seen.all() else ~seen
    with doing("scoring"):
        answers = cross_validate(examples, recipe.fit, seed)
    before = shipped.answers(examples.features) if shipped else np.full_like(answers, NO_ANSWER)
    rows: list[list[Cell]] = []
    validated = []
    gains = False
    for scale, truth in enumerate(examples.labels.T):
        validated.append(beats_chance(examples, answers[:, scale], scale))
        if kinds := len(set(truth) - {UNLABELLED}):
            new, old = (
                balanced_accuracy(truth[compared], given[compared, scale])
                for given in (answers, before)
            )
            gains |= new > old
            name = PAD_SCALES[scale] if answers.shape[1] > 1 else model
            verdict = "yes" if validated[-1] else "no"
            rows.append([name, new, 1 / kinds, old if shipped else None, verdict])
    columns = ["Output", "Balanced accuracy", "Chance", "Shipped model", "Beats chance"]
    note = f"{len(examples)} windows of {people} people; {examples.asked.mean():.1%} had signal."
    title = f"{model} on people whom the new model has not seen"
    return Table(title, columns, rows, f"{note} {caveat}".strip()), validated, gains


def _seen_by(shipped: Model | None, examples: Examples) -> NDArray[np.bool_]:
    """The rows of everyone who has a recording that the shipped model was fitted to."""
    known = np.isin(examples.fingerprints, shipped.learnt_from() if shipped else [])
    return np.isin(examples.people, examples.people[known])


def _caveat(recipe: Recipe, examples: Examples, seen: NDArray[np.bool_]) -> str:
    """Why the comparison with the shipped model may not be fair."""
    sets = " and ".join(recipe.sets)
    if not recipe.ships:
        return ""
    if not seen.any():
        return (
            f"The shipped model was trained on the public data of {sets}. If any of your people "
            "come from there, it may have seen them, and its score is too high."
        )
    if seen.all():
        return (
            f"The shipped model was trained on these very recordings ({sets}), so its score is too "
            f"high and the comparison is unfair to yours."
        )
    count = len(set(examples.people[seen]))
    return (
        f"The shipped model was trained on {count} of these people ({sets}), so both models are "
        "scored on the others."
    )


def try_for_wearer(recipe: Recipe, job: Job, wearer_id: str) -> tuple[Candidate, Table]:
    """Fit a personal model, and compare it with the one that serves this wearer now."""
    model = recipe.question.model
    folders = [job.out, *job.model_folders]
    personal = _newest(folders, personal_name(model, wearer_id))
    shared = _newest(folders, model)
    examples = own_examples(recipe, job)
    with doing("fitting"):
        trial = try_personal(examples, shared, personal or shared, recipe.fit, job.seed)
    rows: list[list[Cell]] = [["In use", trial.before], ["New", trial.after]]
    note = (
        f"On the last {trial.windows} windows. A model that does not beat chance gives no answer."
    )
    if (seen := _seen_by(shared, examples)).any():
        note += f" {_caveat(recipe, examples, seen)}"
    return trial, Table(f"{model} for {wearer_id}", ["Model", "Balanced accuracy"], rows, note)


def _train_personal(recipe: Recipe, job: Job, wearer_id: str) -> Table:
    trial, table = try_for_wearer(recipe, job, wearer_id)
    can_answer = trial.after > 0  # One that is at chance would only silence the model in use.
    if not (trial.is_better or (job.force and can_answer)):
        raise BuddylineError(
            f"The new model is no better on {wearer_id}'s later time, so nothing was written. "
            f"Label more stretches and try again. {_ANYWAY * can_answer}\n\n{table.markdown()}"
        )
    trial.model.save(_new_version(job, personal_name(recipe.question.model, wearer_id)))
    note = f"{table.note} {_put_to_use(job, wearer_id)}"
    return Table(table.title, table.columns, table.rows, note)


def _put_to_use(job: Job, wearer_id: str) -> str:
    settings = load_settings()
    if job.out.resolve() != settings.own_models.resolve():
        return f"A stack serves only the models in {settings.own_models}."
    try:
        use_personal_models(settings, wearer_id)
    except BuddylineError as error:
        return f"It is not live yet. {error} Then run `buddyline model use {wearer_id}`."
    return "It is in use from the wearer's next frames."


def _newest(folders: Sequence[Path], name: str) -> Model | None:
    versions = find_versions(folders, name)
    return Model.load(versions[0].path) if versions else None


def _new_version(job: Job, name: str) -> Path:
    folder = job.version_folder(name)
    return folder if job.model_version else after_withdrawn(folder)
