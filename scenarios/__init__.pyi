from .calendars import Calendar as Calendar
from .curves import Curve as Curve
from .errors import InputError as InputError
from .errors import InputWarning as InputWarning
from .market import Market as Market
from .market import Quanto as Quanto
from .market import Underlying as Underlying
from .shocks import Scenario as Scenario
