from ._data import Histories as Histories
from ._m_array import MArray as MArray
from ._m_array import m_array as m_array
from .gof._goodness_of_fit import goodness_of_fit as goodness_of_fit
from .gof._result import GoodnessOfFit as GoodnessOfFit
from .io._read import read_histories as read_histories
from .io._write import write_histories as write_histories
