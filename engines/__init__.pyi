from .hedging.strategies.puts import Puts as Puts
from .hedging.strategies.puts import PutsToday as PutsToday
from .hedging.strategies.strategies import Strategy as Strategy
from .hedging.strategies.strategies import Today as Today
from .notes.terms import Note as Note
from .notes.terms import Period as Period
