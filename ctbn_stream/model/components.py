"""Components: the services, hosts or devices that variables belong to."""


def component_of(variable: str) -> str:
    """Returns the part of the name before its last `/`. A name with none is its own component.

    >>> component_of("shop/cart/latency"), component_of("fan")
    ('shop/cart', 'fan')
    """
    return variable.rpartition("/")[0] or variable
