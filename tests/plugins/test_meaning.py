import itertools
import random
from pathlib import Path

import pytest

from promptway_plugins.cache.meaning import Verifier, normalise
from promptway_plugins.cache.meaning.english.frames import all_frames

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
    ("What are some good books on history?", "Which is the best book about history?"),
    ("How do I flatten a list in Python?", "python flatten list"),
    ("How do I sort a list in C#?", "how to sort a list in c#"),
    ("How do I parse JSON in Rust?", "how to parse json in rust"),
    ("How do I sort an array in JavaScript?", "sort js array"),
    ("How do I convert a float to a string in Go?", "golang float to string"),
    ("How do I cancel my subscription?", "I want to cancel my subscription"),
    ("How do I cancel my subscription?", "cancel subscription"),
    ("How do I track my package?", "hey, how can i track my parcel thanks"),
    ("How do I export my data?", "Hello! How can I export my data? Thanks in advance."),
    ("What is your refund policy?", "refund policy"),
    ("What's the capital of Kenya?", "whats the capital of kenya"),
    ("Why doesn't my PayPal account work?", "why doesnt my paypal acct work"),
    ("The app doesn't work", "app not working"),
    ("Do you have a student discount?", "is there a student discount??"),
    ("How do I update my billing address?", "how do i change my billing address pls"),
    ("Where can I buy a cheap car?", "Where do I purchase an inexpensive automobile?"),
    ("What does entropy mean?", "What is the meaning of entropy?"),
    ("Why can't I log in?", "Why cannot I log in"),
    ("Can I pick my seat?", "Am I allowed to choose my seat?"),
    ("What does a 502 error mean?", "what is a 502 error"),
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


def agree(first, second):
    return Verifier().refusal(first, second) is None


def test_no_tricky_pair_agrees():
    assert len(DIFFERENT) > 150
    assert [pair for pair in DIFFERENT if agree(*pair) or agree(*reversed(pair))] == []


def test_rewordings_agree():
    assert [pair for pair in SAME if not (agree(*pair) and agree(*reversed(pair)))] == []


@pytest.mark.parametrize(
    ("first", "second", "rule", "words"),
    [
        ("How do I cut glass?", "How do I cut a glass?", "article", {"a"}),
        ("Where is my parcel?", "Where are my parcels?", "plural", {"parcel", "parcels"}),
        ("Can I eat in town?", "Can I eat at town?", "preposition", {"in town", "at town"}),
        ("Buy the ice, cream", "Buy the ice cream", "comma", {","}),
        ("How fast is a Mustang?", "How fast is a mustang?", "capitals", {"mustang"}),
        ("How do I wipe a disk?", "How do I wipe a disk safely?", "adverb", {"safely"}),
        ("How do I boil rice?", "How do I fry rice?", "word", {"boil", "fry"}),
        ("Is tea better than milk?", "Is milk better than tea?", "order", set()),
        ("The store is open.", "The store is open?", "mood", set()),
        ("Spell colour", "Please spell colour", "wording", set()),
        ("What is f(x)?", "Explain f(x)", "code", set()),
        ("what about " + "cats or " * 100, "how about " + "dogs or " * 100, "length", set()),
    ],
)
def test_a_refusal_names_its_rule_and_the_words(first, second, rule, words):
    refusal = Verifier().refusal(first, second)
    assert refusal.name == rule
    assert words <= set(refusal.words)


@pytest.mark.parametrize("frame", all_frames(), ids=lambda frame: frame.example)
def test_a_frame_matches_its_example(frame):
    assert frame.pattern.search(frame.example)


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        ("How do I pause my plan?", "how to pause my Subscription", True),
        ("Which plans are free?", "Which subscriptions are free?", True),
        ("Where is the control panel?", "Where is the dashboard?", True),
        ("怎么取消套餐", "如何取消订阅", True),
        ("Which plans are free?", "Which subscription is free?", False),
        ("Is a plan a subscription?", "Is a subscription a plan?", False),
        ('What is the "plan" field?', 'What is the "subscription" field?', False),
        ("Where is plan.txt?", "Where is subscription.txt?", False),
        ("What is a planet?", "What is a subscriptionet?", False),
    ],
)
def test_an_operators_synonyms(first, second, same):
    verifier = Verifier([["plan", "subscription"], ["dashboard", "Control  Panel"], ["套餐", "订阅"]])
    assert (verifier.refusal(first, second) is None) is same
    assert not agree(first, second)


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


def test_every_part_of_a_frames_example_is_judged_without_error():
    for frame in all_frames():
        words = frame.example.replace("@", "in ").split(" ")
        for start, end in itertools.combinations(range(len(words) + 1), 2):
            part = " ".join(words[start:end])
            assert not agree(part, f"{part} 7")


def test_any_text_is_judged_without_error():
    rng = random.Random(7)
    bits = [word for pair in DIFFERENT + SAME for text in pair for word in text.split(" ")]
    bits += [
        "",
        "'",
        '"',
        "\n",
        ",",
        "\0",
        "\ud83d",
        "and",
        "of",
        "'s",
        "the",
        "-",
        "@",
        "in python",
        "my",
        "thanks",
    ] * 30
    bits += [word for frame in all_frames() for word in frame.example.split(" ")] * 5
    for _ in range(2000):
        words = rng.choices(bits, k=rng.randrange(12))
        assert agree(" ".join(words), " ".join(words))
        assert agree(" ".join(words), " ".join(rng.sample(words, len(words)))) in (True, False)
