"""Both clients read a survey's promises alike, and tell a user the same of what was sent."""

import json
import random

import pytest
from js.nodejs import PACKAGE, node

import hushcount as hc
from hushcount.device.report.answers import answer_from_words
from hushcount.device.report.readable import readable_answer

APPS, SURVEYS = (
    json.loads((PACKAGE.parents[1] / f"vectors/v2-{name}.json").read_text("utf-8"))
    for name in ("apps", "surveys")
)
APP = APPS["tasks"][0]["json"]


def test_python_keeps_the_vectors_of_promises_and_words():
    for vector in APPS["promises"]:
        text = json.dumps(json.loads(APP) | vector["changes"])
        if vector["id"]:
            assert hc.Task.from_json(text).id == vector["id"]
        else:
            with pytest.raises(hc.TaskError):
                hc.Task.from_json(text)
    for vector in APPS["readable"]:
        found = readable_answer(hc.Task.from_json(APP), bytes.fromhex(vector["plaintext"]))
        assert (found["question"], found["answer"]) == (vector["question"], vector["answer"])


def test_any_answer_is_put_in_the_same_words():
    script = """
        import { parseTask } from "hushcount";
        import { fromHex } from "./dist/protocol/bytes.js";
        import { readableAnswer } from "./dist/report/readable.js";
        for (const [json, plaintexts] of given) {
          const task = await parseTask(json);
          console.log(JSON.stringify(plaintexts.map((x) => readableAnswer(task, fromHex(x)))));
        }
    """
    rng = random.Random(0)
    words = iter(lambda: rng.getrandbits(32), None)
    tasks = [hc.Task.from_json(each["json"]) for each in APPS["tasks"] + SURVEYS["tasks"]]
    answers = [(x, [answer_from_words(x, {}, words) for _ in range(400)]) for x in tasks]
    said = node(script, [(task.to_json(), [x.hex() for x in own]) for task, own in answers])
    for (task, own), line in zip(answers, said.splitlines(), strict=True):
        assert json.loads(line) == [readable_answer(task, each) for each in own]
