from .readers.book import book_frame as book_frame
from .readers.book import read_book as read_book
from .readers.market import market_toml as market_toml
from .readers.market import read_market as read_market
from .readers.prices import read_prices as read_prices
from .readers.scenarios import read_scenarios as read_scenarios
from .results import open_result as open_result
from .results import result_table as result_table
