from ._data import Histories as Histories
from ._m_array import MArray as MArray
from ._m_array import m_array as m_array
from .io._read import read_histories as read_histories
