"""Finds a variable's component: the service, host or device that it belongs to."""


def component_of(variable: str) -> str:
    """Returns the part of the name before its last `/`. A name with none is its own component.

    >>> component_of("shop/cart/latency"), component_of("fan")
    ('shop/cart', 'fan')
    """
    return variable.rpartition("/")[0] or variable
