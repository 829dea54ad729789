import random
import warnings

import pytest

from scenarios import InputError, InputWarning
from storage.readers.tabular.text import decode

NAMES = {
    "cp949": "삼성전자 SK하이닉스 기아 현대차 네이버 카카오 셀트리온 코스피 항셍 니케이 유로스톡스 "
    "테슬라 엔비디아 팔란티어 "
    "포스코홀딩스 한화에어로스페이스 LG화학 KB금융 쿠팡 넷플릭스 펄어비스 휴젤 깨끗한나라 샘표 오뚜기 "
    "빙그레 롯데쇼핑 ㈜한화 일자 종가 날짜 가 나",
    "cp932": "日経平均 トヨタ自動車 ソニー 任天堂 三菱商事 東証株価指数 ﾄﾖﾀ 日立 武田薬品 日付 終値 "
    "銘柄 owner’s",
    "gbk": "恒生指数 上证综指 沪深300 贵州茅台 腾讯控股 阿里巴巴 国企指数 美团 比亚迪 宁德时代 "
    "浦发银行 日期 收盘 百度",
    "cp950": "加權指數 台積電 鴻海 聯發科 恒生指數 騰訊控股 中華電 國泰金 匯豐控股 日期 收盤價 收市",
    "cp1252": "Société Größe Clôture Último Müller Nestlé L’Oréal Börse São Paulo Índice año £ €",
}


def read(text, encoding):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return decode(text.encode(encoding), "file"), [str(warning.message) for warning in caught]


@pytest.mark.parametrize("encoding", NAMES)
def test_any_few_names_read_as_they_were_written(encoding):
    names, draw = NAMES[encoding].split(), random.Random(0)
    for chosen in [[name] for name in names] + [draw.sample(names, draw.randint(2, 4)) for _ in range(60)]:
        text = f"date,{','.join(chosen)}\n2024-03-04,1\n"
        try:
            text.encode(encoding).decode()
        except UnicodeDecodeError:
            decoded, said = read(text, encoding)
            assert decoded == text or (len(chosen) == 1 and said), chosen
            assert not said or encoding == "cp1252" or len(chosen) < 3, said


def test_korean_with_rare_syllables_and_hanja_is_still_korean():
    for text in ("일자,똠방각하,뷁\n", "일자,三星電子,終價\n", "date,現代建設\n"):
        assert read(text, "cp949")[0] == text


def test_a_close_call_names_both_code_pages():
    with pytest.warns(InputWarning, match="read as CP949, though it may be GBK"):
        decode("date,뻗\n".encode("cp949"), "file")


@pytest.mark.parametrize(
    "data",
    [
        "일자,종가,거래량\n".encode("cp949") + b"\xc9\xa1,1\n",
        "일자,종가,거래량\n".encode()[:-2] + b"\n",
        "Дата,Цена закрытия\n".encode("cp1251"),
    ],
)
def test_a_damaged_file_or_another_alphabet_is_not_taken_for_chinese(data):
    with pytest.raises(InputError, match="Save it as UTF-8"):
        decode(data, "file")


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("1호", "cp949"),
        ("홍콩", "cp949"),
        ("证券", "gbk"),
        ("茅台", "gbk"),
        ("价格", "gbk"),
        ("備註", "cp950"),
    ],
)
def test_a_lone_heading_or_a_word_that_passes_for_utf8(word, encoding):
    assert read(f"date,{word}\n", encoding)[0] == f"date,{word}\n"


@pytest.mark.parametrize(
    "word", ["București", "Țiriac", "Hưng", "Oʼneil", "תל אביב", "تداول", "Société", "Łódź"]
)
def test_utf8_of_other_languages_stays_utf8(word):
    assert read(f"date,{word}\n", "utf-8") == (f"date,{word}\n", [])
