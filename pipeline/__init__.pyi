from .estimates import estimate as estimate
from .replays import replay as replay
