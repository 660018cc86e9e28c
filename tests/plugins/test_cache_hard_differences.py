"""The differences that no judge may overrule. The pairs are model-labelled."""

import random

import pytest

from promptway_plugins.cache.meaning.hard import hard_difference

HARD = {
    "number": """
        Where is order 48213? | where is order 48231
        Book a table for two | I need a table for three
        Book one room | Book two rooms
        What is 10 - 3? | What is 3 - 10?
        Convert 5 km | Convert 5 miles
        Is 5 MB a lot? | Is 5 Mb a lot?
        Is $5 enough? | Is €5 enough?
        A loan of 5k | A loan of 5
        What does it cost per month? | What does it cost per year?
        Who was the second president? | Who was the third president?
        Take .5 mg | Take 5 mg
        三百五是多少 | 三百零五是多少
        三天能到吗 | 三周能到吗
        Столик на два часа | Столик на три часа
        Сколько стоит 5 кг? | Сколько стоит 5 тонн?
    """,
    "negation": """
        I was charged | I wasn't charged
        why can i log in | why cant i log in
        Can I return an opened item? | can i return an unopened item
        I can't install it | I can uninstall it
        Is it refundable? | Is it non-refundable?
        How do I exit vim? | how do i exit vim without saving
        Tea with milk and no sugar | Tea with sugar and no milk
        我收到了邮件 | 我没收到邮件
        为什么能登录 | 为什么不能登录
        Кофе с сахаром | Кофе без сахара
        Это законно? | Это незаконно?
    """,
    "name": """
        Do you ship to Canada? | do you deliver to mexico
        Paris hotels with a pool | London hotels with a pool
        What does getUser do? | What does GetUser do?
        what is user_id | what is user_name
        arrays in c | arrays in c#
        Who sang "let it be"? | Who sang "let it go"?
        Trains from Leeds to York | trains from york to leeds
        are you open on saturday | are you open on sunday
        怎么安装python | 怎么安装java
        Погода в Москве | Какая погода в Казани
    """,
    "operator": """
        What is 12 - 7? | What is 12 / 7?
        What is 12 plus 7? | What is 12 times 7?
        Is x < y? | Is x <= y?
        The root of -4 | The root of 4
        What is 5!? | What is 5?
        Files larger than 1GB | files smaller than 1GB
        Do I need a visa and a passport? | Do I need a visa or a passport?
        3加5等于几 | 3减5等于几
    """,
    None: """
        How long does shipping to Canada take? | Roughly how many days will my shipping to Canada take?
        Can I pay with PayPal? | do you accept paypal
        A table for 2 | I need a table for two
        Is 1,241 km far? | is one thousand two hundred and forty-one kilometers a long way
        Which one is cheaper? | Which is cheaper?
        What is 12 + 7? | what's twelve plus seven
        I can't log in | Hi! Unable to log in, Thanks
        The upload doesn't work | The upload fails
        Is it safe or not? | Is it safe?
        How Do I Reset My Password? | forgot my password
        Explain two-factor login | Describe two factor login
        What does "git stash" do? | explain git stash
        能不能退货 | 可以退一下货吗
        3天能到吗 | 三天可以到吗
        Какая погода в Москве? | Москва, погода
        Доставка за 25 дней | Доставите за двадцать пять дней?
    """,
}
CASES = [
    (rule, *line.strip().split(" | ")) for rule, lines in HARD.items() for line in lines.strip().split("\n")
]


def rule_for(first, second):
    refusal = hard_difference(first, second)
    return refusal and refusal.name


@pytest.mark.parametrize(("rule", "first", "second"), CASES)
def test_a_pair(rule, first, second):
    assert (rule_for(first, second), rule_for(second, first)) == (rule, rule)


def test_any_text_is_read_and_the_order_of_the_two_means_nothing():
    pieces = [word for _, *texts in CASES for text in texts for word in text.split()]
    pieces += [*"'\"«»-.,\n_²٣İ〇万\ud800", "hundred", "9" * 400, "million"]
    chance = random.Random(1)
    for _ in range(1000):
        first, second = (
            chance.choice(("", " ")).join(chance.choices(pieces, k=chance.randrange(6))) for _ in "ab"
        )
        assert rule_for(first, first) is None
        assert rule_for(first, second) == rule_for(second, first)
