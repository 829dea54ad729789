"""A guess at a file's legacy code page: the one in which its letters are most ordinary.

Korean, Chinese and Japanese code pages use the same bytes, so decoding without an error proves nothing.
"""

import re
import unicodedata
from math import log
from typing import NamedTuple

# The letters of which most headings and names of companies are made.
_COMMON_HANGUL = (
    "가각간갈감갑값강같개객거건검것게격견결겹경계고곡골공과관광괴교구국군권귀규균그극근글금급기긴길김까꿈끝"
    "나낙난날남납낮내너넌널넘네넥넷녀년노녹논농높뇌누뉴느는늘능니닉닌닛다닥단달담답당대댐더덕던덤데덱델도독"
    "돈동되된될두드득든들등디딩따때또라락란람랑래랙랜램략량러럭런럼럽레렉렌력련렬령례로록론롤롯료루룹류률르"
    "른를름리릭린릴림립링마막만많말망맞매맥머먼메멘면명모목몰못무문물뮤므미민밀및바박반받발방배백밸버번벌범"
    "법베벤벨변별병보복본볼봉부북분불뷰브블비빅빈빌빙사산살삼상새색생샵서석선설성세섹센셀셈셋셍션소속손솔송"
    "쇄쇼수숙순술쉬슈스슨슬습승시식신실심십싱쌍쓰씨아악안알암압앙애액앤야약양어억언얼엄업없에엑엔엘엠여역연"
    "열염영예오옥온올옵와완왕외요용우운울움워원월웨웰웹위윈유육윤율융으은을음응의이익인일임입있잉자작잔잠장"
    "재저적전절점접정제젠조족존종좋좌주죽준중즈즉증지직진질집징짜차착찬참창채책처천철첨첫청체초촌총최추축춘"
    "출충취츠측치칙친칠침칩카칼캐캠커컨컬컴케켐켓코콘콜쿠쿼퀀크큰클키킹타탁탄탈탑태택터턴테텍텐텔템토톡톤통"
    "퇴투튜트특틀티틱틴틸팀팅파판팔패팩퍼펀페펙편평폐포폭폰폴표푸풀품풍퓨프플피픽핀필핑하학한할함합항해핵행"
    "향허헌험헤헬혁현협형혜호혼홀홈홍화확환활황회획효후훈휴흥희히힐"
)
_COMMON_HAN = (
    "日期年月付時时間间曜週周星今昨前後后終终始初末值値价價格收収盘盤开開高低安最平均市場场指数數名称稱代码碼"
    "号號股票株式券证證証交易成量额額金出来來高売買卖买取引銘柄涨漲跌幅率比增増減减变變変動动换換手总總流通調调"
    "整复復权權経经經恒恆生国國企業业中上下海深圳沪滬香港台臺湾灣東东京本美欧歐韩韓华華北南西亚亞洲加综綜合创創"
    "板科技电電子气氣工商农農建设設银銀行保险險信息资資产產産投基基準准标標普道纳納斯克达達石油化学學医醫药藥汽"
    "车車自運运输輸能源力新大小一二三四五十百千万萬亿億元円圆点點单單位备備注考料来自的不有和人民公司限会會社集"
    "团團控腾騰讯訊阿里巴茅贵貴州招积積体體鸿鴻联聯发發示例类類型序种種別别分利益配当當物为為替先外内全部长長"
    "重機机製造菱井住友立任天堂田丰豐米网網易通用平方正光明宁寧德比迪酒食品地房铁鐵航空表报報告计計"
)
# Whole words that are far more common than their letters make them: headings, and short names of markets.
_HEADINGS = re.compile(
    "일자|날짜|종가|홍콩|日期|[时時][间間]|[价價]格|[开開收][盘盤市]|名[称稱]|代[码碼號]|[备備][注註]|[说說]明"
    "|[恒恆国國台]指|日付|終値"
)
# UTF-8 spells these in two bytes, as a short Korean or Chinese word may by chance: phonetic signs, Armenian,
# Hebrew, Arabic, and an accent on a letter that has one. Vietnamese and Romanian letters are usually meant.
_SELDOM_MEANT = re.compile(
    "(?![ƠơƯưȘșȚț\u02bb\u02bc])[\u0180-\u02ff\u0530-\u07ff]|[\u00c0-\u017f][\u0300-\u036f]"
)
_KANA = re.compile("[ぁ-んァ-ヶー]")
_ACCENTED = "àáâãäåæçèéêëíîïñóôõöøùúûüß"
_MARKS = "\xa0\u3000€£¥°·‘’“”–—…®©™«»、。・※★☆▲▼△▽→"

# How surprising a letter is: minus the logarithm of its kind's share of text, spread over that kind.
_ASCII, _WESTERN, _MARK = log(25), log(40), log(400)
_COMMON, _STANDARD, _RARE, _DAMAGED = log(700), log(20_000), log(5_000_000), log(1e8)
# Hangul is so concentrated that a syllable outside the common ones is rarer than such a Han letter.
_STANDARD_HANGUL = log(80_000)
# A reading is sure when it is this much likelier than any other.
_SURE = log(200)
_HIGH_RUNS = re.compile(rb"(?:[\x80-\xff][\x40-\x7e]?){1,200}")


class CodePage(NamedTuple):
    """A legacy encoding, by its name for messages and Python's name for its codec.

    `standard` is the range of bytes that holds its everyday Han letters. `rarity` is minus the logarithm of
    how likely a file is to be in it, relative to CP949.
    """

    name: str
    codec: str
    standard: tuple[bytes, bytes]
    rarity: float


class Guess(NamedTuple):
    """The likeliest code page, the next if that is nearly as likely, and whether the text looks like any."""

    page: CodePage
    rival: CodePage | None
    plausible: bool


KOREAN = CodePage("CP949", "cp949", (b"", b""), 0)
WESTERN = CodePage("Windows-1252", "cp1252", (b"", b""), log(3))
_PAGES = (
    KOREAN,
    WESTERN,
    CodePage("Shift-JIS", "cp932", (b"\x88\x9f", b"\x98\x72"), log(20)),
    CodePage("GBK", "gb18030", (b"\xb0\xa1", b"\xd7\xf9"), log(20)),
    CodePage("Big5", "cp950", (b"\xa4\x40", b"\xc6\x7e"), log(40)),
    CodePage("EUC-JP", "euc_jp", (b"\xb0\xa1", b"\xcf\xd3"), log(400)),
)


def guess_code_page(data: bytes) -> Guess:
    """The code page in which the bytes are least surprising, summed over the letters that are not ASCII.

    Each distinct word counts once, so that a name on every row does not outweigh the headings.
    """
    words = list(dict.fromkeys(_HIGH_RUNS.findall(data[:2_000_000]) or _HIGH_RUNS.findall(data)))[:500]
    sample = b" ".join(words) + b" "
    # Accents stand apart in Western languages.
    pages = [page for page in _PAGES if page != WESTERN or not re.search(rb"[\x80-\xff]{3}", sample)]
    letters = {page: _letters(sample, page) for page in pages}
    costs = {page: [_surprise(letter, page) for letter in letters[page]] for page in pages}
    # A known word is no more surprising than one common letter.
    known = {page: len(_HEADINGS.findall(letters[page])) for page in pages}
    totals = {page: page.rarity + sum(costs[page]) - known[page] * _COMMON for page in pages}
    best, second, *_ = sorted(pages, key=totals.__getitem__)
    rival = second if totals[second] - totals[best] < _SURE else None
    return Guess(best, rival, 3 * sum(cost >= _RARE for cost in costs[best]) <= len(costs[best]))


def is_utf8_by_chance(text: str) -> bool:
    """Whether a text is a few odd letters in UTF-8, and common ones in a code page: `1ȣ` for `1호`."""
    if text.isascii() or not _SELDOM_MEANT.search(text) or max(text) > "\u07ff":
        return False
    data = text.encode()
    page = guess_code_page(data).page
    others = (letter for letter in set(_letters(data, page)) if not letter.isascii())
    return page != WESTERN and all(_surprise(letter, page) == _COMMON for letter in others)


def _letters(sample: bytes, page: CodePage) -> str:
    """The sample decoded, without spaces. A damaged letter of two bytes counts once."""
    return sample.decode(page.codec, "replace").replace("\ufffd\ufffd", "\ufffd").replace(" ", "")


def _surprise(letter: str, page: CodePage) -> float:
    """Minus the logarithm of a letter's rough probability in text of this code page."""
    if letter.isascii():
        return _ASCII
    if letter == "\ufffd":
        return _DAMAGED
    if page == WESTERN:
        return _WESTERN if letter.lower() in _ACCENTED else _MARK if letter in _MARKS else _STANDARD
    if letter in _MARKS or "\uff01" <= letter <= "\uff5e" or letter == "￦":
        return _MARK
    if page == KOREAN:
        if "가" <= letter <= "힣" and min(letter.encode(page.codec)) > 0xA0:
            return _COMMON if letter in _COMMON_HANGUL else _STANDARD_HANGUL
        return _STANDARD_HANGUL if letter in _COMMON_HAN + "㈜" else _RARE
    if letter in _COMMON_HAN or (page.codec in ("cp932", "euc_jp") and _KANA.match(letter)):
        return _COMMON
    if page.codec == "cp932" and _KANA.match(unicodedata.normalize("NFKC", letter)):
        return _COMMON  # half-width, in one byte
    code, (first, last) = letter.encode(page.codec, "replace"), page.standard
    extension = page.codec == "gb18030" and code[-1] <= 0xA0
    return _STANDARD if first <= code <= last and not extension else _RARE
