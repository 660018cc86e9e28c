"""Reading a run of Chinese. Each character is a term, except where the lexicon knows a word."""

import re

from .spelling import HAN
from .terms import Term, Weight, exact, thesaurus, word_set

_SYNONYMS = thesaurus(
    """
    怎么 怎样 如何 怎么样 咋 咋样 怎么才能 怎样才能 如何才能 怎么样才能
    怎么能 怎样能 怎么可以 怎样可以 该怎么 要怎么 该如何 应该怎么,
    什么 啥 哪些 有哪些 有什么 哪个 哪种, 哪里 哪儿 哪 在哪 在哪里 在哪儿 什么地方 去哪 去哪里,
    为什么 为啥 为何, 怎么办 咋办 该怎么办, 什么时候 啥时候 何时, 可以 能 能够, 和 与 跟 及, 或 或者,
    没有 没, 现在 目前, 购买 买, 使用 用, 查询 查看 查, 修改 更改 改, 删除 删掉, 制作 做, 学习 学,
    治疗 治, 寻找 找, 取名 起名, 去除 去掉 消除, 方法 办法, 区别 差别 不同, 意思 含义, 价格 价钱,
    照片 相片, 图片 图, 电脑 计算机, 孩子 小孩, 名字 名称, 作用 功效 用处, 账号 帐号, 登录 登陆, 歌曲 歌,
    """
)
_FLOATING = frozenset(form for word in ("怎么", "哪里") for form in _SYNONYMS[word])
_LIGHT = word_set("的 啊 呀 呢 哦 啦 哈 嘛 请问 请 谢谢 一下 到底 究竟 是 才 呐")
_SPARE = word_set("一个 一些")
# Words that hold a light or listed character, and must not be taken apart.
_WHOLE = word_set(
    """
    目的 的士 的确 请假 请客 申请 邀请 请求 要求 需求 追求 求职 求婚 求生 人才 天才 才华 才艺 刚才 哈佛
    但是 还是 不是 是否 总是 于是 只是 就是 哪怕 哪吒 和平 和尚 温和 及格 及时 参与 跟踪 功能 性能 能力
    能源 智能 可能 技能 没收 地图 试图
    """
)
_HAN = re.compile(f"[{HAN}]")
_KNOWN = sorted({*_SYNONYMS, *_LIGHT, *_SPARE, *_WHOLE}, key=len, reverse=True)
_WORD = re.compile("|".join([*_KNOWN, "."]))
_ASKS_FOR_A_VERDICT = re.compile("(怎么样|怎样|如何|咋样)[啊呀呢]?$")  # at the end, "how" means "how good"
_DEFINITION = re.compile(r"^(?:什么是|啥是|什么叫做|什么叫|何为)(.+?)[啊呀呢]?$")


def read_chinese(tokens: list[str]) -> list[Term]:
    """One sentence. A token is a run of Chinese, a word in another script, or a mark."""
    terms = []
    for token in tokens:
        if token not in ",、":
            terms += _read_run(token) if _HAN.match(token) else [exact(token)]
    return terms


def _read_run(text: str) -> list[Term]:
    terms = []
    for word in _WORD.findall(_DEFINITION.sub(r"\1是什么", text)):
        term = Term(word, _SYNONYMS[word]) if word in _SYNONYMS else exact(word)
        term.weight = Weight.LIGHT if word in _LIGHT else Weight.SPARE if word in _SPARE else Weight.HARD
        term.floats = not _FLOATING.isdisjoint(term.forms)
        terms.append(term)
    if _ASKS_FOR_A_VERDICT.search(text):
        terms.append(exact("如何?"))
    return terms
