"""Doubts that an option settles, and the one refusal that holds them all.

A step that cannot go on raises a `Question`. The reading is then tried again with the likeliest
answer, until it goes through. So all the questions are known, and the command that ends the
refusal is one that has been seen to work.
"""

import json
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias, TypeVar

from extremal.errors import InputError
from extremal.tables.options import ReadOptions, as_flags, for_shell
from extremal.tables.table import FRAME

T = TypeVar("T")
#: Options, as a user writes them.
Answer: TypeAlias = Mapping[str, Any]

# Each costs a reading, and a file with more needs mending rather than options.
_MOST_QUESTIONS = 12
# A reading that takes more characters of options than this is hardly the one that was meant.
_LONGEST_OFFER = 200


class Question(InputError):
    """`text` offers every answer, and `answer` is the likeliest."""

    def __init__(self, text: str, answer: Answer) -> None:
        super().__init__(text)
        self.answer = answer


class Fork(Question):
    """Its answers, by their meanings, lead to quite different readings. Each is followed up."""

    def __init__(self, text: str, answers: Mapping[str, Answer]) -> None:
        super().__init__(text, next(iter(answers.values())))
        self.answers = answers


class _Path(NamedTuple):
    """The questions on the way to a reading, or to a fault that no option mends."""

    questions: list[str]
    options: ReadOptions
    fault: InputError | None = None


def settled(read: Callable[[ReadOptions], T], options: ReadOptions, file: str | None) -> T:
    """What `read` gives, or else one refusal. `file` is None for a frame."""
    try:
        return read(options)
    except Question as question:
        path = _follow(question, read, options, _MOST_QUESTIONS)
    if path.fault is not None:
        raise InputError("\n\n".join([*path.questions, str(path.fault)]))
    raise InputError(refusal(path.questions, path.options, file))


def refusal(questions: list[str], answered: ReadOptions, file: str | None) -> str:
    given = answered.given()
    if answered.command:
        command = f"{for_shell(answered.command)} {as_flags(given)}"
    else:
        source = "frame" if file is None else json.dumps(file, ensure_ascii=False)
        command = f"ex.read_counts({source}, {answered.spell_all(given)})"
    answers = "answer" if len(questions) == 1 else "answers"
    closing = f"This reads it with the likeliest {answers}. Change what is not right:\n  {command}"
    if len(questions) == 1:
        return f"{questions[0]}\n\n{closing}"
    name = FRAME if file is None else file
    bare = [question.removeprefix(name).lstrip(",: ") for question in questions]
    numbered = [f"{k}. {text[0].upper()}{text[1:]}" for k, text in enumerate(bare, start=1)]
    return "\n\n".join([f"{name} leaves {len(questions)} questions open.", *numbered, closing])


def _try(read: Callable[[ReadOptions], object], options: ReadOptions, budget: int) -> _Path:
    try:
        read(options)
    except Question as question:
        return _follow(question, read, options, budget)
    except InputError as fault:
        return _Path([], options, fault)
    return _Path([], options)


def _follow(
    question: Question, read: Callable[[ReadOptions], object], options: ReadOptions, budget: int
) -> _Path:
    if not budget or options.answered(question.answer) == options:
        return _Path([], options, question)
    if not isinstance(question, Fork):
        rest = _try(read, options.answered(question.answer), budget - 1)
        return rest._replace(questions=[str(question), *rest.questions])

    paths = {
        meaning: _try(read, options.answered(answer), budget - 1)
        for meaning, answer in question.answers.items()
    }
    # An answer that leads to a fault is no advice, unless all do.
    working = {meaning: path for meaning, path in paths.items() if path.fault is None} or paths
    (likeliest, first), *others = working.items()
    offers = [f"If {likeliest}, give {options.spell_all(question.answers[likeliest])}."]
    before = options.given()
    for meaning, path in others:
        needed = {key: now for key, now in path.options.given().items() if now != before.get(key)}
        is_kept = needed.get("layout") == question.answers[meaning].get(
            "layout", needed.get("layout")
        )
        if is_kept and len(spelt := options.spell_all(needed)) <= _LONGEST_OFFER:
            offers.append(f"If {meaning}, give {spelt}.")
    return first._replace(questions=[" ".join([str(question), *offers]), *first.questions])
