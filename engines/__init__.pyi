from .notes.terms import Note as Note
from .notes.terms import Period as Period
