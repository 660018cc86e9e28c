import random
from pathlib import Path

import pytest

from promptway_plugins.cache.meaning import agree, normalise

LINES = Path(__file__).with_name("different_questions.txt").read_text("utf-8").splitlines()
DIFFERENT = [line.replace("\\n", "\n").split(" | ") for line in LINES if not line.startswith("#")]

SAME = [
    ("In Python, how do I sort a list? Thanks!", "How do I sort a list in Python?"),
    ("Could you tell me what the capital of Peru is?", "What is the capital of Peru?"),
    ("How much does a passport cost?", "What is the price of a passport?"),
    ("How do I reset my password?", "how to reset password"),
    ("How do I reset my password?", "Please tell me how I can reset my password."),
    ("What is the best way to learn Python?", "How can I learn Python?"),
    ("What's the capital of France?", "What is France's capital?"),
    ("What are some good books on history?", "Which are the best history books?"),
    ("Where can I buy a cheap car?", "Where do I purchase an inexpensive automobile?"),
    ("What does entropy mean?", "What is the meaning of entropy?"),
    ("Why can't I log in?", "Why cannot I log in"),
    ("How do I use `git rebase`?", "How can I use `git rebase`?"),
    ("How do I get from Leeds to York?", "How do I get to York from Leeds?"),
    ("What is the difference between TCP and UDP?", "How is TCP different from UDP?"),
    ("Give me three tips for sleep", "Could you please give me 3 tips for sleep?"),
    (
        "She was born in Leeds on May 5, 1903 and studied law.",
        "She was born on 5 May 1903 in Leeds and studied law.",
    ),
    ("怎么重置我的密码？", "请问如何重置我的密码"),
    ("什么是机器学习？", "机器学习是什么"),
    ("Как мне поменять пароль?", "Подскажите, как изменить пароль"),
    ("В Туле открылся новый музей", "Новый музей открылся в Туле"),
]


def test_no_tricky_pair_agrees():
    assert len(DIFFERENT) > 150
    assert [pair for pair in DIFFERENT if agree(*pair) or agree(*reversed(pair))] == []


def test_rewordings_agree():
    assert [pair for pair in SAME if not (agree(*pair) and agree(*reversed(pair)))] == []


@pytest.mark.parametrize(
    "texts",
    [
        (
            "What is the capital of France?",
            "  what is the  capital of france ?",
            "WHAT IS THE CAPITAL OF FRANCE？",
        ),
        ("你好，今天天气怎么样？", "你好, 今天天气 怎么样?"),
        ("Как дела, Анна?", "как дела, анна ?"),
    ],
)
def test_spacing_width_and_case_are_evened_out(texts):
    assert len(set(map(normalise, texts))) == 1


@pytest.mark.parametrize("question", [first for first, _ in SAME])
def test_an_added_number_name_or_negation_is_always_refused(question):
    words = question.split(" ")
    for at in range(1, len(words) + 1):
        for extra in ("7", "not", "Quentin", "foo_bar", "*", "не", "不"):
            assert not agree(question, " ".join([*words[:at], extra, *words[at:]])), (at, extra)


def test_any_text_is_judged_without_error():
    rng = random.Random(7)
    bits = [word for pair in DIFFERENT + SAME for text in pair for word in text.split(" ")]
    bits += ["", "'", '"', "\n", ",", "\0", "\ud83d", "and", "of", "'s", "the", "-"] * 30
    for _ in range(2000):
        words = rng.choices(bits, k=rng.randrange(12))
        assert agree(" ".join(words), " ".join(words))
        assert agree(" ".join(words), " ".join(rng.sample(words, len(words)))) in (True, False)
