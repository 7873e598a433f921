"""What the shuffler and the analyzer make of a replay's uploads: batches, sketches and users."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hushcount.bulk.randomness import RandomStream
from hushcount.device.protocol.survey import SurveyTask
from hushcount.lab.app.replay import Replay
from hushcount.pipeline.cover import cover_plaintexts, draw_cover
from hushcount.pipeline.release_batches import own_batches
from hushcount.survey.answers.randomizer import randomize_clients
from hushcount.survey.clients import Clients, Integers
from hushcount.survey.sketch import SurveySketch
from hushcount.survey.users import keys_of


class Batch(NamedTuple):
    window: int
    release: str | None
    turns: Integers


def batches_of(task: SurveyTask, played: Replay, first: int, last: int) -> list[Batch]:
    """The batches of these windows: one for each large release, and one for the rest."""
    batches = []
    for window, turns in played.answers.by_window.items():
        if first <= window <= last:
            named = {turn: played.uploads[turn].release for turn in turns.tolist()}
            own = own_batches(Counter(filter(None, named.values())), task.min_batch)
            parts = defaultdict(list)
            for turn, release in named.items():
                parts[release if release in own else None].append(turn)
            batches += [Batch(window, release, np.array(its)) for release, its in parts.items()]
    return batches


def sketch_of(
    task: SurveyTask, clients: Clients, batches: Iterable[Batch], random: RandomStream
) -> SurveySketch:
    """The sum of these batches, each with its own cover, as the clients' coins fall this time."""
    sketch, turns, cover = SurveySketch(task), [np.zeros(0, np.int64)], 0
    for batch in batches:
        turns.append(batch.turns)
        cover += draw_cover(task, random) or 0
        sketch.note_windows((batch.window, batch.window), len(batch.turns))
    for block in randomize_clients(task, [clients.take(np.concatenate(turns))], random):
        sketch.add_plaintexts(block)
    for block in cover_plaintexts(task, cover, random):
        sketch.add_plaintexts(block)
    sketch.set_cover_aside(cover, "the batches")
    return sketch


def check_in_totals(task: SurveyTask, played: Replay) -> dict[int, Counter[str]]:
    totals: defaultdict[int, Counter[str]] = defaultdict(Counter)
    for upload in played.uploads:
        totals[task.calendar.window_at(upload.time)].update(keys_of(upload.check_in, upload.time))
    return dict(totals)
