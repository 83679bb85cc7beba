"""The paper's names for its models and intervals, explained for readers who do not have it."""

import re

from xicalc.batch import model_name

#: Our name of each model, by its number in the paper.
MODELS = {number: model_name(number) for number in range(1, 11)}
MODEL_DEFINITIONS = {
    1: "Y = X + ε, with X uniform on (−1, 1) and normal noise ε of standard deviation σ",
    2: "Y = X² + ε, with the same X and ε",
    3: "Y = sin(2πX) + ε, with the same X and ε",
    4: "Y = XZ, where X is 1 with probability 0.4, Z with probability 0.5, and else they are 0",
    5: "Model 1, where X takes 6 values and ε takes 3",
    6: "Model 2, where X takes 6 values and ε takes 3",
    7: "Model 3, where X takes 6 values and ε takes 3",
    8: "X and Y are independent and uniform",
    9: "X and Y are independent, and each takes a few equally likely values",
    10: "X and Y are independent and binomial",
}
INTERVALS = {
    "Listing 1": "the paper's m-out-of-n bootstrap interval around the normalized estimator, "
    "with m = 2√n",
    "The normal interval": "Dette and Kroll's: the estimate ± z standard errors, which come from "
    "a bootstrap with m = √n",
}


def name_models(numbers: list[int]) -> str:
    """
    >>> name_models([1, 3])
    'Model 1 is linear, 3 is sine.'
    """
    return f"Model {', '.join(f'{number} is {MODELS[number]}' for number in numbers)}."


def explain(text: str) -> str:
    """Define the intervals and the model numbers that a text mentions.

    >>> explain("In models 2–3 and 8 at n = 5, it is small.")
    'Model 2 is quadratic, 3 is sine, 8 is independent_uniform.'
    """
    numbers: set[int] = set()
    for listed in re.findall(r"[Mm]odels? (\d+(?:(?:–|, | and | or )\d+)*)", text):
        for first, last in re.findall(r"(\d+)(?:–(\d+))?", listed):
            numbers.update(range(int(first), int(last or first) + 1))
    sentences = [f"{k} is {v}." for k, v in INTERVALS.items() if k.lower() in text.lower()]
    return " ".join([*sentences, name_models(sorted(numbers))] if numbers else sentences)
