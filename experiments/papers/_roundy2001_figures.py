"""The figures printed in Roundy and Samorodnitsky (2001), RAIRO Operations Research.

In the grids a line is a backorder cost, 1 to 512, and a column is an order cost, 0.0625 to 16384.
"""

ORDER_COSTS = tuple(4.0**power / 16 for power in range(10))
BACKORDER_COSTS = tuple(2.0**power for power in range(10))
LEAD_TIMES = tuple((count / 4) ** 2 for count in range(10))

# Table 1: x, the density as printed, and half a unit of its last digit.
DENSITIES = (
    (1e-10, "1.3e7", 5e5),
    (1e-8, "2.1e5", 5e3),
    (1e-6, "3.8e3", 50.0),
    (1e-4, "85.9", 0.05),
    (0.01, "3.4", 0.05),
    (0.1, "1.12", 0.005),
    (1.0, "0.70", 0.005),
)

# Table 2: each line gives HW-Cost, HW-EOQ, Zheng and Mass Uniform, as far as it goes.
RELATIVE_COSTS = {
    "all cases": {
        "mean": "0.077 0.051 0.013 9.2e-5",
        "deviation": "0.166 0.111 0.057 0.001",
        "maximum": "1.820 0.929 0.523 0.032",
        "share that fails": "0.452 0.411",
    },
    "application range": {
        "mean": "0.017 0.030 0.006 4.9e-6",
        "deviation": "0.031 0.061 0.023 4.5e-5",
        "maximum": "0.275 0.392 0.206 0.001",
        "share that fails": "0.343 0.337",
    },
    "Q >= 1 and p >= 3": {"maximum": "0.128 0.096 0.070 0.000"},
    "where it does not fail": {
        "mean": "0.025 0.066",
        "deviation": "0.045 0.127",
        "maximum": "0.404 0.929",
    },
}

# Tables 3 and 4: the largest lead time at which the heuristic fails.
FAILURES = {
    "HW-Cost": """
        0.25 1    All  All  All  All  All  All  All  All
        0.06 0.25 1    1.6  All  All  All  All  All  All
        0.06 0.06 0.25 0.56 1    3.1  All  All  All  All
        0    0.06 0.06 0.25 0.56 1    3.1  All  All  All
        0    0    0.06 0.06 0.25 0.56 1    3.1  All  All
        0    0    0    0.06 0.06 0.25 0.56 1    2.3  All
        0    0    0    0    0.06 0.06 0.25 0.56 1    2.3
        0    0    0    0    0    0.06 0.06 0.25 0.56 1
        0    0    0    0    0    0    0.06 0.06 0.25 0.56
        0    0    0    0    0    0    0    0.06 0.06 0.25""",
    "HW-EOQ": """
        0.06 0.25 0.56 1    2.3  All  All  All  All  All
        0.06 0.06 0.25 0.56 1.6  3.1  All  All  All  All
        0.06 0.06 0.25 0.56 1    2.3  4    All  All  All
        0    0.06 0.06 0.25 0.56 1    2.3  4    All  All
        0    0    0.06 0.06 0.25 0.56 1    2.3  All  All
        0    0    0    0.06 0.06 0.25 0.56 1    2.3  All
        0    0    0    0    0.06 0.06 0.25 0.56 1    2.3
        0    0    0    0    0    0.06 0.06 0.25 0.56 1
        0    0    0    0    0    0    0.06 0.06 0.25 0.56
        0    0    0    0    0    0    0    0.06 0.06 0.25""",
}

# Tables 3 to 5: the lead times at which the relative cost is above 20%, each as its place in
# LEAD_TIMES. "-" is none, and so is every column left out. "?" marks a cell whose sign is unclear
# in the copy used. There HW-Cost's first line also stops after two cells; it is read as all.
_ALL = "0123456789"
COSTLY = {
    "HW-Cost": (" ".join([_ALL] * 2 + [_ALL + "?"] * 8), "012? 01?", *["0 0"] * 8),
    "HW-EOQ": (
        f"{_ALL} 456789 89",
        "023456789 56789",
        "023456789 9",
        "023456789",
        "23456?",
        "0",
        *["0 0"] * 4,
    ),
    "Zheng": ("0 0", "0 0", *["01 -"] * 8),
}

# Tables 3 to 5: S - s over the hundred cases of each order cost.
_EOQ = "0.4 0.7 1.4 2.8 5.7 11.3 22.6 45.3 90.5 181"
QUANTITIES = {
    "HW-Cost": {
        "mean": "2.2 2.4 2.9 4.2 6.9 12.6 24.0 46.6 92.0 183",
        "minimum": _EOQ,
        "maximum": "10.1 10.2 10.3 10.9 12.7 17.5 28.2 50.6 95.7 186",
    },
    "HW-EOQ": {"mean": _EOQ, "minimum": _EOQ, "maximum": _EOQ},
    "Zheng": {
        "mean": "0.9 1.4 2.3 3.9 7.0 13.0 25.2 49.7 98.8 197",
        "minimum": "0.4 0.7 1.4 2.8 5.7 11.3 22.7 45.3 90.7 181",
        "maximum": "1.2 1.9 3.2 5.3 9.0 16.6 32.3 64.2 128 256",
    },
    "optimum": {
        "mean": "0.5 1.0 1.8 3.4 6.4 12.5 24.7 49.2 98.3 197",
        "minimum": "0.1 0.3 0.9 2.3 5.1 10.8 22.1 44.8 90.1 181",
        "maximum": "0.9 1.6 2.8 4.8 8.5 16.1 31.8 63.7 128 256",
    },
}

# Appendix 2: the polynomials, constant term first, that hold for 0.029 < x <= 0.035.
SLOPE_FIT = (-1.44249, 58.05855, -370.532, 670.977)
TIME_FIT = (1.04877, 0.013856, -0.058843, -0.0283627, -0.0030053)
MOMENT_FIT = (-0.0103, -0.16226, 0.00445, 0.001533)
