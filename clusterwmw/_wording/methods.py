"""How a fit was made, in both styles: its method, the rows it compares, and who counts equally."""

from typing import NamedTuple

from clusterwmw._wording.names import plain_cluster, plain_name, plain_row
from clusterwmw._wording.report import Finding, Setting, joined, listed


class Method(NamedTuple):
    """What a report says of a published method."""

    name: str
    pairs: str = ""  # a key of `_PAIRS`; empty if it compares no pairs, or we cannot know which


METHODS = {
    "": Method("", "between"),  # ours, which the estimand names
    "hajek": Method("the method of Liu and Harrar with the Hájek variance", "between"),
    "leverage": Method("the method of Liu and Harrar with the leverage variance", "between"),
    "pairwise leverage": Method("the leverage variance", "between"),
    "ckh": Method("the method of Cui, Konietschke and Harrar", "all"),
    "obuchowski": Method("the method of Obuchowski", "all"),
    "brunner_munzel": Method("the method of Brunner and Munzel", "independent"),
    "fligner_policello": Method("the method of Fligner and Policello", "independent"),
    "hoffman mean": Method("within-cluster resampling, as the mean of {n:,} resamples", "between"),
    "hoffman ratio": Method(
        "the method of Liu and Harrar with a variance from {n:,} within-cluster resamples",
        "between",
    ),
    "single resample": Method("the method of Brunner and Munzel on a single resample", "drawn"),
    "factorial": Method("", "all"),
    "datta_satten": Method("Datta-Satten"),
    "dutta_datta": Method("Dutta-Datta"),
    "rosner_glynn_lee 2003": Method("Rosner-Glynn-Lee (2003)", "blocks"),
    "rosner_glynn_lee 2006": Method("Rosner-Glynn-Lee (2006)", "blocks"),
    "rosner_glynn_lee": Method("Rosner-Glynn-Lee", "nonzero"),
}
# For a paper, and in plain words.
_PAIRS = {
    "between": (
        "comparing rows of different clusters",
        "Each observation is compared only with those of another {cluster}.",
    ),
    "within": (
        "comparing rows of the same cluster",
        "Each observation is compared only with those of the same {cluster}.",
    ),
    "all": (
        "comparing all pairs of rows, those of the same cluster too",
        "Observations are compared whether or not they belong to the same {cluster}.",
    ),
    "independent": (
        "comparing all pairs of rows and treating the rows as independent",
        "The observations are treated as independent, so any clusters among them are ignored.",
    ),
    "drawn": (
        "comparing one row drawn at random from each cluster",
        "Only one observation was drawn at random from each {cluster}, so another draw can give "
        "another answer.",
    ),
    "blocks": (
        "comparing rows among clusters of the same size",
        "Comparisons are made only among clusters with equally many observations.",
    ),
    "nonzero": (
        "leaving out differences equal to the null value, and weighing clusters by their size and "
        "the correlation inside them",
        "Differences equal to the tested value are left out, and each {cluster} counts by how many "
        "differences it has and how alike they are.",
    ),
}
COUNTING = {
    "cluster": "every {cluster} {counts} equally",
    "observation": "every {row} {counts} equally",
    "balanced": "every {cluster} {counts} equally in each group that it holds",
    "balanced trend": "every {cluster} {counts} equally at each of its predictor values",
    "split cluster": "every {cluster} {counts} equally, half for each group if it holds both",
}
_BETWEEN = "relative effect", "median shift", "size difference", "survival effect", "trend"
_FORMS = {"wald": "Wald", "score": "score", "logit": "logit"}


def method_of(setting: Setting) -> Method:
    """Look a method up. Of one that is not ours to word, only the class is known."""
    if setting.method not in METHODS:
        return Method(setting.method)
    name, pairs = METHODS[setting.method]
    return Method(name.format(n=setting.n_draws), pairs)


def method_sentence(finding: Finding, setting: Setting) -> str:
    """Name the method of an estimate, unless it is the one that the estimand implies."""
    if not (name := method_of(setting).name):
        return ""
    if finding.form not in _FORMS:
        return f"The analysis used {name}."
    reference = "normal" if finding.df == float("inf") else "t"
    inference = f"{_FORMS[finding.form]} inference on the {reference} distribution"
    return f"The analysis used {name}, and {inference}."


def paper_counting(setting: Setting) -> str:
    """Write "with every cluster counting equally"."""
    if not setting.weighting:
        return ""
    cluster = "cluster" if setting.cluster_name is None else f"cluster ({setting.cluster_name})"
    who = COUNTING[setting.weighting].format(cluster=cluster, row=setting.row, counts="counting")
    return f"with {who}" + " before the sample weights" * setting.weighted


def paper_how(kind: str, setting: Setting) -> str:
    """Write the clauses that end a paper's sentence, each after a comma."""
    pairs = _pairs(kind, setting)
    # The first release of the median shift did not say so, and its text stays.
    unsaid = not pairs or (kind == "median shift" and not setting.n_strata)
    compared = "" if unsaid else _PAIRS[pairs][0]
    if setting.n_strata:
        named = "" if setting.strata_name is None else f" of {setting.strata_name}"
        compared = compared or "comparing rows"
        compared += f" in the same one of {setting.n_strata:,} strata{named}"
    adjusted = f"and adjusted for {', '.join(setting.covariates)}" * bool(setting.covariates)
    return "".join(f", {x}" for x in (compared, paper_counting(setting), adjusted) if x)


def plain_how(kind: str, setting: Setting) -> str:
    """Say the same in sentences of their own."""
    pairs, cluster = _pairs(kind, setting), plain_cluster(setting)
    strata = counting = adjusted = ""
    if setting.n_strata:
        strata = f"Comparisons are made only inside each {_stratum(setting)}, and then combined."
    if setting.weighting:
        who = COUNTING[setting.weighting].format(
            cluster=cluster, row=plain_row(setting), counts="counts"
        )
        counting = f"E{who[1:]}{', before the given weights are applied' * setting.weighted}."
    if setting.covariates:
        adjusted = f"The result is adjusted for {listed(setting.covariates)}."
    return joined(pairs and _PAIRS[pairs][1].format(cluster=cluster), strata, counting, adjusted)


def qualified(words: str, kind: str, setting: Setting) -> str:
    """Start the sentence of an estimate. Quoted alone, it must not pass for the raw figure."""
    same = [plain_cluster(setting)] * (_pairs(kind, setting) == "within")
    same += [_stratum(setting)] * bool(setting.n_strata)
    limits = [f"within the same {listed(same)}"] if same else []
    limits += ["after adjustment"] * bool(setting.covariates)
    text = f"{listed(limits)}, {words}" if limits else words
    return text[0].upper() + text[1:]


def _stratum(setting: Setting) -> str:
    name = plain_name(setting.strata_name)
    return f"level of {name}" if name else "stratum"


def _pairs(kind: str, setting: Setting) -> str:
    if kind.endswith("inside clusters"):
        return "within"
    if setting.method or kind in _BETWEEN:
        return method_of(setting).pairs
    return ""
