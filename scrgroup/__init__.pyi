from .core._errors import FitError, InputError, ScrgroupError, ScrgroupWarning
