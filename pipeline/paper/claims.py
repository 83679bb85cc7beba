"""The empirical claims of sections 4 to 6, in our words, each with the test that stands for it."""

import math

from pipeline.paper import quantities as m
from pipeline.paper.quantities import DETTE_KROLL, LEVEL, LISTING_1, NORMALIZED, RAW, RAW_LISTING_1
from pipeline.paper.terms import MODELS
from pipeline.paper.verdicts import Claim


def _models(*numbers: int) -> list[str]:
    return [MODELS[number] for number in numbers]


_CONTINUOUS = _models(1, 2, 3, 8)

CLAIMS = (
    Claim(
        "4.2",
        "Under independence both estimators are unbiased.",
        "bias in models 8–10",
        lambda e: m.summarized(e["bias"], "bias", model=_models(8, 9, 10)),
        low=-0.002,
        high=0.002,
    ),
    Claim(
        "4.2",
        "For ξ > 0, normalizing always reduces the bias.",
        "|raw bias| − |normalized bias| in models 1–7",
        lambda e: m.nearer(e["bias"], "bias", 0, NORMALIZED, RAW, model=_models(*range(1, 8))),
        low=0,
        scope="all",
    ),
    Claim(
        "4.2",
        "In monotone models the normalized estimator is almost unbiased, even at small n.",
        "its bias in models 1, 4 and 5",
        lambda e: m.summarized(e["bias"], "bias", model=_models(1, 4, 5), estimator="normalized"),
        low=-0.02,
        high=0.02,
    ),
    Claim(
        "4.2",
        "In models 2, 3, 6 and 7 the reduction is weaker.",
        "share of the bias that is left, less that share in model 1 or 5",
        m.bias_left_beyond_linear,
        low=0,
    ),
    Claim(
        "4.3",
        "Normalizing raises the variance.",
        "normalized − raw variance at n = 30 and σ > 0",
        lambda e: m.difference(e["mse"], "variance", NORMALIZED, RAW, sigma=lambda s: s > 0),
        low=0,
    ),
    Claim(
        "4.3",
        "Varying σ takes models 1–3 and 5–7 through the whole range of ξ.",
        "the larger gap to 0 or 1 that true ξ leaves, for σ from 0 to 3",
        m.xi_out_of_reach,
        high=0.05,
    ),
    Claim(
        "4.3",
        "Normalizing lowers the MSE where ξ is above about 0.4.",
        "raw − normalized MSE at n = 30 and ξ ≥ 0.45",
        lambda e: m.mse_removed(e, low=0.45),
        low=0,
    ),
    Claim(
        "4.3",
        "Below that it raises the MSE.",
        "raw − normalized MSE at n = 30 and ξ ≤ 0.35",
        lambda e: m.mse_removed(e, high=0.35),
        high=0,
    ),
    Claim(
        "4.3",
        "The MSE falls more at high ξ than it rises at low ξ.",
        "largest fall − largest rise in each model",
        m.largest_gain_less_largest_loss,
        low=0,
    ),
    Claim(
        "5",
        "For continuous Y, n-out-of-n intervals almost never cover.",
        "coverage of percentile, basic and BCa intervals in models 1–3 and 8",
        lambda e: m.summarized(e["bootstrap"], "coverage", model=_CONTINUOUS),
        high=0.1,
    ),
    Claim(
        "5",
        "They do not even contain the point estimate.",
        "share of those intervals that contain it",
        lambda e: m.contains_the_estimate(e, _CONTINUOUS),
        high=0.1,
    ),
    Claim(
        "5",
        "That effect is absent for discrete Y.",
        "the same share for the discrete pair of Figure 3",
        lambda e: m.contains_the_estimate(e, _models(9)),
        low=0.5,
    ),
    Claim(
        "5",
        "In models 5–7 at σ = 0.1 and n = 2,000, 90% BCa intervals cover only about 65%.",
        "their coverage with the normalized estimator",
        lambda e: m.summarized(e["bca"], "coverage", estimator="normalized"),
        low=0.6,
        high=0.7,
    ),
    Claim(
        "5",
        "The variance of both estimators falls like 1/n.",
        "fitted exponent for n from 500 to 5,000",
        lambda e: m.variance_exponents(e, n=m.between(500, math.inf)),
        low=-1.1,
        high=-0.9,
    ),
    Claim(
        "5",
        "With m after Götze and Račkauskas, coverage stays under 0.8 for n from 50 to 5,000.",
        "coverage with either distance",
        lambda e: m.summarized(e["goetze"], "coverage"),
        high=0.8,
        scope="all",
    ),
    Claim(
        "5",
        "Of twelve rules, m = 2√n covers best for n from 500 to 5,000.",
        "its coverage − each other rule's, averaged over all cells",
        m.lead_of_the_papers_rule,
        low=0,
        scope="all",
    ),
    Claim(
        "5",
        "The coverage of Listing 1 approaches 0.9 in every model.",
        "its coverage at n = 5,000",
        lambda e: m.summarized(e["coverage"], "coverage", n=5000, **LISTING_1),
        low=0.85,
        high=0.95,
        scope="all",
    ),
    Claim(
        "5, 6",
        "Some models, such as model 3 at σ = 0.7, need n ≥ 1,000 to come near.",
        "coverage of Listing 1 there at n = 500",
        lambda e: m.summarized(
            e["coverage"], "coverage", model="sine", sigma=0.7, n=500, **LISTING_1
        ),
        high=0.88,
    ),
    Claim(
        "5, 6",
        "Normalizing always raises the coverage of the m-out-of-n interval.",
        "normalized − raw coverage",
        lambda e: m.lead(e, LISTING_1, RAW_LISTING_1),
        low=0,
        scope="all",
    ),
    Claim(
        "5",
        "That gain is larger where ξ is high.",
        "the gain at σ = 0.1 − the gain at σ = 0.7",
        m.gain_at_high_less_low_xi,
        low=0,
    ),
    Claim(
        "5",
        "Where ξ is high, normalized intervals come near 0.9 at much smaller n.",
        "how much nearer to 0.9 normalized is than raw, at σ = 0.1 and n ≤ 500",
        lambda e: m.nearer(
            e["coverage"],
            "coverage",
            LEVEL,
            LISTING_1,
            RAW_LISTING_1,
            sigma=0.1,
            n=m.between(0, 500),
        ),
        low=0,
    ),
    Claim(
        "5, 6",
        "The normal interval always reaches its level sooner than Listing 1.",
        "how much nearer to 0.9 it is, around the raw estimator, at n ≥ 1,000",
        lambda e: m.nearer(
            e["coverage"], "coverage", LEVEL, DETTE_KROLL, LISTING_1, n=m.between(1000, math.inf)
        ),
        low=0,
        scope="all",
    ),
    Claim(
        "5",
        "In models 1 and 5 with high ξ, the normal interval approaches its level from above.",
        "its coverage at σ = 0.1 and n ≥ 500",
        lambda e: m.summarized(
            e["coverage"],
            "coverage",
            model=_models(1, 5),
            sigma=0.1,
            n=[500, 1000, 2000, 5000],
            **DETTE_KROLL,
        ),
        low=0.9,
    ),
    Claim(
        "5, 6",
        "Up to about n = 50, Listing 1 mostly covers more often than the normal interval.",
        "Listing 1 − normal coverage at n ≤ 50",
        lambda e: m.lead(e, LISTING_1, DETTE_KROLL, n=m.between(0, 50)),
        low=0,
        scope="most",
    ),
    Claim(
        "5",
        "In model 4 the two intervals cover about equally often.",
        "Listing 1 − normal coverage",
        lambda e: m.lead(e, LISTING_1, DETTE_KROLL, model=_models(4)),
        low=-0.05,
        high=0.05,
    ),
    Claim(
        "5",
        "In models 9 and 10 the normal interval covers more often at every n.",
        "normal − Listing 1 coverage",
        lambda e: m.lead(e, DETTE_KROLL, LISTING_1, model=_models(9, 10)),
        low=0,
        scope="all",
    ),
)
