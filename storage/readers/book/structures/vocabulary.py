"""The words of brokers' structure texts, by what they mean to the grammar.

Spellings stand between commas. Case does not matter, a space stands for any one gap or none (`knock-in`,
`knockin`), Korean may have a space anywhere, and any word may end in 형 or 식. The longest spelling wins.
A word that is not here is refused, so one that may change the value must never be called harmless.
"""

CURRENCIES = {
    "KRW": "krw, 원화",
    "USD": "usd, 달러, 달러화, 미국달러, 미국달러화, 미달러, 미화",
    "EUR": "eur, 유로화",
    "JPY": "jpy, 엔화",
    "HKD": "hkd, 홍콩달러",
    "CNY": "cny, 위안화",
}
# Periods that have a name, by their months.
FREQUENCIES = {
    1: "매월, 매달",
    3: "quarterly, 분기, 매분기, 분기별",
    6: "semi annual, semi annually, 반기, 매반기, 반기별",
}
ROLLS = {"following": "following, 익영업일, 다음영업일", "preceding": "preceding, 직전영업일"}
# Units of time, by the months in one; a day has none.
UNITS = {12: "년, y, yr, yrs, year, years", 1: "개월, m, mo, mos, month, months", 0: "일, d, day, days"}

WORDS = {
    "knock_in": "k i, knock in, 낙인, 녹인, 넉인, 하락한계가격, 하락한계가, 하락한계, 하방배리어, "
    "저낙인, 낙인구간, 녹인구간, 하방베리어, 원금손실배리어, 원금손실베리어",
    "no_knock_in": "no ki, non ki, nki, without ki, no knock in, non knock in, without knock in, "
    "노낙인, 노녹인, 무낙인, 노 ki, no 낙인, no 녹인",
    "none": "없음, 없는, 무, 미적용, none, n/a",
    "barrier": "barrier, 배리어, 베리어, 행사가, 행사가격, 행사율, 조건, strike, strikes, level, 레벨",
    "below": "미만",
    "close": "종가, 종가기준, close",
    "intraday": "장중, 장중포함, 장중가포함, intraday, continuous",
    "lizard": "lizard, 리자드, 슈퍼리자드",
    "l": "l, lz",
    "on_call": "충족시, 상환시, 조기상환시",
    "monthly": "monthly, monthly pay, 월지급, 월수익, 월수익지급, 월쿠폰, 월이자, 월이자지급",
    "coupon_barrier": "cb, coupon barrier, 쿠폰배리어, 쿠폰베리어, 쿠폰지급배리어, 쿠폰지급조건",
    "coupon": "coupon, cpn, 쿠폰, 쿠폰율, 쿠폰금리",
    "return": "수익률, 수익율, 제시수익률, 예상수익률, yield",
    "dummy": "dummy, 더미",
    "yearly": "연, 연간, 연환산, p a, per annum",
    "month": "월",
    "total": "총, 최대, 최고",
    "pretax": "세전",
    "principal": "원금, 원금의, principal",
    "guaranteed": "보장, 지급, 부분보장, 부분지급, 보장률, 지급률, protected",
    "protected": "원금보장, 원금지급, 원금보장가능, 원금지급가능, 원금추가지급, 원금지급추구, 파생결합사채, "
    "주가연계파생결합사채, principal protected, elb",
    "unprotected": "원금비보장, non principal protected",
    "max_loss": "최대손실, 최대손실률, 최대원금손실률, 손실제한, max loss",
    "hi_five": "하이파이브, hi five, high five",
    "tenor": "만기, maturity, tenor",
    "final": "만기평가, 만기평가일, 만기평가가격, 최종기준가, 최종기준가격, final, final fixing",
    "average": "평균, 산술평균, average, avg",
    "period": "매, every, period, 상환주기, 조기상환주기, 평가주기, 조기상환평가주기",
    "cycle": "주기",
    "each": "마다, 단위, 단위로, 간격, 평가, 중간평가, 관찰, observation, observations",
    "after": "이후, 후",
    "before": "전",
    "underlyings": "기초자산, underlying, underlyings",
    "foreign": "외화",
    "trade_day": "t",
    "times": "x, ×",
    # These say what the numbers already do, or do not bear on the value. Delivery of shares is worth the same
    # as the cash loss payoff.
    "harmless": "step down, 스텝다운, 스탭다운, 하향계단, 계단, worst of, worst performer, auto call, "
    "auto callable, 조기상환, 자동조기상환, 조기상환평가, 상환, 기회, 부여, 제공, 가능, 일반, 기본, "
    "형, 구조, note, "
    "주식지급, 실물인도, 실물상환, 실물결제, 실물인수, 실물주식인도, 높은위험, 낮은위험, 보통위험, "
    "매우높은위험, 매우낮은위험, 다소높은위험, 다소낮은위험, 고위험, 중위험, 저위험, 초고위험, 초저위험, "
    "초중위험, 고난도, 금융투자상품, 상품, 온라인, 온라인전용, 영업점, 전용, online, 청약, 공모, 사모, "
    "종목형, 지수형, 혼합형, 해외종목형, 국내종목형, 해외주식형, 발행통화, 통화, els, 파생결합증권, "
    "주가연계증권, br",
}
# Indices that are known for underlyings without the word 기초자산 before them.
INDICES = {
    "KOSPI200": "kospi 200, 코스피 200",
    "KOSDAQ150": "kosdaq 150, 코스닥 150",
    "SPX": "s&p 500, spx",
    "SX5E": "euro stoxx 50, 유로스톡스 50, sx5e",
    "NKY": "nikkei 225, 니케이 225, 닛케이 225, nky",
    "HSCEI": "hscei",
    "HSI": "hsi",
    "NDX": "nasdaq 100, 나스닥 100, ndx",
    "CSI300": "csi 300",
}
# Signs by kind. Whatever is left of them once the terms are taken means nothing.
SIGNS = {
    "dash": "-",
    "slash": "/",
    "comma": ",、",
    "arrow": ">→~▶·",
    "open": "([{<【",
    "shut": ")]}】",
    "colon": ":=@_",
    "plus": "+&",
    "star": "*",
    "dot": ".",
    "mark": ";|%★☆※■□●○◆◇•!",
}
