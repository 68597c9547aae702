def members(kind):
    """What a class defines, or inherits from a class of ours."""
    ours = (base for base in reversed(kind.__mro__) if base.__module__.startswith("pymc_mpmrf"))
    return {name: value for base in ours for name, value in vars(base).items()}
