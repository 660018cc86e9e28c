"""Which Chinese and Russian texts the semantic cache takes for one question."""

import random
from pathlib import Path

import pytest

from promptway_plugins.cache.meaning import Verifier
from promptway_plugins.cache.meaning.chinese import read_chinese
from promptway_plugins.cache.meaning.lexicon import Lexicon
from promptway_plugins.cache.meaning.russian import read_russian

PAIRS = Path(__file__).parents[2] / "benchmarks" / "pairs_data"

SAME = """
怎么退款？ | 我想退款。
怎么退款？ | 你好请问咋退款啊谢谢
怎么退款？ | 您好！请问一下，如何退款？非常感谢！
怎么注销银行卡？ | 银行卡怎么注销
我怎么修改我的头像？ | 头像咋改
如何在Java中遍历数组？ | java 遍历数组
怎么用Pandas读取CSV？ | pandas怎么读取csv
WiFi为什么连不上？ | 为啥wifi连不上
能不能分期？ | 可以分期吗
我手机丢了，该怎么办？ | 手机丢了咋办
啥是复利 | 复利是什么？
猫和狗有什么区别？ | 猫跟狗的区别
年费是多少？ | 年费多少钱
Как вернуть билет? | Я хочу вернуть билет.
Как вернуть билет? | добрый вечер подскажите пожалуйста как мне вернуть свой билет, заранее спасибо
Как вернуть билет? | Привет! Как вернуть билет? Спасибо!
Как отсортировать словарь в Python? | python отсортировать словарь
Как установить Docker? | docker как установить
Почему не работает WiFi? | почему wifi не работает
Что делать, если не приходит письмо? | письмо не приходит что делать
Можно ли платить частями? | можно платить частями
Где мой отчёт? | где мой отчет
Что такое VPN? | vpn это что
"""

DIFFERENT = """
怎么退款？ | 帮我退款
怎么退款？ | 请退款
怎么退款？ | 退款
怎么退款？ | 我要退款吗
怎么更新？ | 我要更新了
怎么删除文件？ | 我想删除文件，安全吗
怎么删除管理员？ | 管理员怎么删除？
怎么导入Excel？ | Excel怎么导入？
怎么安装Docker？ | 在Docker中怎么安装？
怎么安装Docker？ | 怎么在Docker中安装？
他为什么说你错了？ | 他说你为什么错了？
怎么学习做饭？ | 学习怎么做饭？
苹果有什么？ | 苹果是什么？
你在哪？ | 你去哪？
哪个城市有地铁？ | 哪些城市有地铁？
小李的老师是谁？ | 小李老师是谁？
下载的软件在哪？ | 下载软件在哪？
不。要发货 | 不要发货
鸡蛋，面多少钱？ | 鸡蛋面多少钱？
你好看吗？ | 看吗？
你好怎么说？ | 大家好怎么说？
怎么表达感谢？ | 怎么表达？
请律师多少钱？ | 律师多少钱？
哈密瓜多少钱？ | 密瓜多少钱？
他才来吗？ | 他来吗？
学生怎么登录？ | 学生们怎么登录？
可以带一个孩子吗？ | 可以带孩子吗？
下雨啦 | 下雨
怎么联系我？ | 我怎么联系？
他借我钱怎么办？ | 我借他钱怎么办？
我被骗了怎么办？ | 我骗了怎么办？
我咬了狗怎么办？ | 咬了我狗怎么办？
import NumPy为什么不行 | import numpy为什么不行
文件夹MySQL在哪 | 文件夹mysql在哪
衣服有什么颜色？ | 衣服什么颜色？
你是猫可爱吗？ | 你的猫可爱吗？
怎么调用getUser | 怎么调用getuser
Как вернуть билет? | Верни билет
Как вернуть билет? | вернуть билет
Как обновить систему? | Нужно обновить систему?
Как обновить систему? | Не хочу обновить систему
Как мне позвонить? | Как позвонить?
Как потратить бонусы спасибо? | Как потратить бонусы?
привет как пишется | здравствуйте как пишется
привет как переводится | добрый день как переводится
Как просто сварить кофе? | Как сварить кофе?
Это тот же файл? | Это тот файл?
Все пропали? | Всё пропало?
Где все? | Где всё?
Что купить у метро? | Что купить возле метро?
Ждать, нельзя платить | Ждать нельзя, платить
Не работает только камера | Только не работает камера
Полиция задержала сына Иванова | Полиция задержала Иванова
Как установить Docker? | Как установить в Docker?
Где папка MySQL? | Где папка mysql?
"""


def pairs(table: str) -> list[list[str]]:
    return [line.split(" | ") for line in table.strip().splitlines()]


def agree(first: str, second: str) -> bool:
    return Verifier().refusal(first, second) is None


@pytest.mark.parametrize(("first", "second"), pairs(SAME))
def test_a_rewording_is_accepted(first, second):
    assert agree(first, second)
    assert agree(second, first)


@pytest.mark.parametrize(("first", "second"), pairs(DIFFERENT))
def test_another_question_is_refused(first, second):
    assert not agree(first, second)
    assert not agree(second, first)


@pytest.mark.parametrize("tokens", [["你好"], ["您好", ",", "谢谢啦"], ["在吗"]])
def test_a_chinese_courtesy_has_no_terms(tokens):
    assert read_chinese(tokens) == []


@pytest.mark.parametrize("text", ["привет", "добрый день", "спасибо большое", "здравствуйте , спасибо"])
def test_a_russian_courtesy_has_no_terms(text):
    assert read_russian(text.split()) == []


def test_a_comma_that_counts_is_a_term():
    assert "," in [term.word for term in read_chinese(["鸡蛋", ",", "面"])]
    assert "," in [term.word for term in read_russian(["ждать", ",", "нельзя"])]


@pytest.mark.parametrize(
    ("read", "language", "lists", "others"),
    [
        (
            read_chinese,
            "chinese",
            "greetings thanks lead_ins wishes question_words light",
            "的 了 吗 么 请 我 删除",
        ),
        (
            read_russian,
            "russian",
            "question_words prepositions troubles",
            "не я хочу удалить делать если это",
        ),
    ],
)
def test_no_jumble_of_listed_words_loses_a_number(read, language, lists, others):
    lexicon = Lexicon(language)
    groups = [sorted(lexicon.words(name)) for name in lists.split()] + [others.split(), [",", "python"]]
    chance = random.Random(1)
    for _ in range(2000):
        tokens = [chance.choice(chance.choice(groups)) for _ in range(chance.randint(0, 5))]
        if language == "chinese":
            tokens = "".join(tokens).replace(",", " , ").replace("python", " python ").split()
        assert "7" not in [term.word for term in read(tokens)]
        tokens.insert(chance.randint(0, len(tokens)), "7")
        assert "7" in [term.word for term in read(tokens)]
