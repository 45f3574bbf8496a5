"""An exact figure as text, cut off where its numerical error begins."""

import math


def known_digits(value: float, error: float, most: int = 10) -> str:
    """``value`` to ``most`` significant digits, or to as many as ``error`` leaves.

    >>> known_digits(183.686351234, 1e-12), known_digits(183.7004, 0.003), known_digits(1e-9, 1e-8)
    ('183.6863512', '183.70', '0')
    """
    if abs(value) <= error:
        return "0"
    place = math.floor(math.log10(abs(value)))
    digits = min(max(place - math.floor(math.log10(error)), 1), most) if error else most
    if not -5 < place < 12:
        return f"{value:.{digits}g}"
    text = f"{value:.{max(digits - 1 - place, 0)}f}"
    # Zeros at the end stay where they show that the value was rounded.
    whole = digits == most and abs(float(text) - value) <= error + 1e-13 * abs(value)
    return text.rstrip("0").rstrip(".") if whole and "." in text else text
